// The array types of the whole core.
#pragma once

#include <Eigen/Core>
#include <limits>

namespace dopt {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using Indices = Eigen::Matrix<Index, Eigen::Dynamic, 1>;
using Flags = Eigen::Matrix<bool, Eigen::Dynamic, 1>;
// One time step a row, laid out as NumPy does.
using Rows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// Views read and refs write. Neither allocates when given contiguous data.
using VectorView = const Eigen::Ref<const Vector>&;
using MatrixView = const Eigen::Ref<const Matrix>&;
using RowsView = const Eigen::Ref<const Rows>&;
using VectorRef = Eigen::Ref<Vector>;
using MatrixRef = Eigen::Ref<Matrix>;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kPi = 3.14159265358979323846;

}  // namespace dopt
