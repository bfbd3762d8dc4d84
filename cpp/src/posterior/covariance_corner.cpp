#include "dopt/posterior/covariance_corner.hpp"

namespace dopt {
namespace {

// A downdate's error is relative to the fresh matrix, so this caps the loss at three digits.
constexpr double kMostShrinkage = 1e-3;

}  // namespace

const Matrix& CovarianceCorner::get(const Posterior& posterior) {
  if (!current_) {
    posterior.covariance_corner(matrix_);
    fresh_diagonal_ = matrix_.diagonal();
    current_ = true;
  }
  return matrix_;
}

void CovarianceCorner::follow(const Posterior& posterior) {
  const Index size = matrix_.rows();
  const Index period = 256 + 16 * size;  // lets no error pile up, at an average cost of size²
  current_ = current_ && posterior.n_rows() % period != 0 && !posterior.has_forgotten();
  if (!current_) return;
  const auto gain = posterior.last_gain();
  const auto k = gain.tail(size);
  const double shrink = 1 / (1 + posterior.last_leverage());
  for (Index j = 0; j < size; ++j) matrix_.col(j) -= (k[j] * shrink) * k;
  current_ = (matrix_.diagonal().array() > kMostShrinkage * fresh_diagonal_.array()).all();
}

void CovarianceCorner::save(Snapshot& snapshot, const std::string& name) const {
  if (!current_) return;
  snapshot.put(name, matrix_);
  snapshot.put(name + ".fresh_diagonal", fresh_diagonal_);
}

void CovarianceCorner::restore(const Snapshot& snapshot, const std::string& name) {
  current_ = snapshot.has(name);
  if (!current_) return;
  matrix_ = snapshot.get(name, matrix_.rows(), matrix_.cols());
  fresh_diagonal_ = snapshot.positive_vector(name + ".fresh_diagonal", matrix_.rows());
}

}  // namespace dopt
