#include "dopt/units/capacity.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/units/sources.hpp"

namespace dopt {
namespace {

constexpr double kCovarianceRoom = 8e6;    // numbers, for connections that are not known
constexpr double kMostCovariance = 2.5e8;  // numbers in all

}  // namespace

Index working_capacity(const Model& model, const Indices& known, const Indices& uncertain) {
  check_size("known", known.size(), model.n_units);
  check_size("uncertain", uncertain.size(), model.n_units);
  const auto d = static_cast<double>(model.n_units);
  const Index room =
      std::max(static_cast<Index>(std::sqrt(kCovarianceRoom / d)), 4 * Sources(model).most_lags());
  const Index capacity = std::max<Index>((known + uncertain.cwiseMin(room)).maxCoeff(), 1);
  if (d * static_cast<double>(capacity * capacity) > kMostCovariance) {
    fail("a covariance of ", capacity, " weights for each of ", model.n_units,
         " units needs over 2 GB: use a sparse prior with fewer known connections, or fewer lags");
  }
  return capacity;
}

}  // namespace dopt
