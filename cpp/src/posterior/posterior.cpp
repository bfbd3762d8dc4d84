#include "dopt/posterior/posterior.hpp"

#include <cmath>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"
#include "dopt/posterior/row_compressor.hpp"

namespace dopt {
namespace {

constexpr Index kMostObservations = 2;  // of weights at their own mean, in a step that forgets

// Whether a prior's matrix is diagonal, given as such or as one column; checks it on the way.
bool check_prior_matrix(const char* name, MatrixView matrix, Index size) {
  const bool column = matrix.cols() == 1;
  check_shape(name, matrix.rows(), matrix.cols(), size, column ? 1 : size);
  if (!column) check_symmetric(name, matrix);
  for (Index j = 0; j < size; ++j) {
    const double entry = matrix(j, column ? 0 : j);
    if (!(entry > 0 && std::isfinite(entry))) {
      fail(name, " must be finite and positive definite, got ", entry, " on its diagonal at ", j);
    }
  }
  return column || (matrix.array() != 0).count() == size;
}

Vector diagonal_of(MatrixView matrix) {
  return matrix.cols() == 1 ? Vector(matrix.col(0)) : Vector(matrix.diagonal());
}

// (L⁻¹)ᵀ of a lower triangle.
Matrix inverse_transposed(MatrixView lower) {
  const Index n = lower.rows();
  Matrix inverse = Matrix::Identity(n, n);
  for (Index j = 0; j < n; ++j) {
    solve_lower(lower.bottomRightCorner(n - j, n - j), inverse.col(j).tail(n - j));
  }
  return inverse.transpose();
}

void check_dof(double dof, Index n_outputs) {
  if (!(dof > static_cast<double>(n_outputs - 1) && dof <= kLargestValue)) {
    fail("dof must be finite and above d - 1 = ", n_outputs - 1, ", got ", dof);
  }
}

Index at_least_one(Index size) {
  if (size < 1) fail("mean must have at least one row and one column");
  return size;
}

}  // namespace

Posterior::Covariance Posterior::diagonal_covariance(VectorView variances, Method method) {
  if (method == Method::factored) return FactoredCovariance(variances);
  return PlainCovariance(variances);
}

Posterior::Posterior(Index n_outputs, Index n_regressors, Method method)
    : covariance_(diagonal_covariance(Vector::Ones(at_least_one(n_regressors)), method)),
      mean_(n_regressors, at_least_one(n_outputs), Panels::Shape::full),
      scatter_(n_outputs, n_outputs, Panels::Shape::upper),
      discount_{Matrix(n_regressors, kMostObservations)},
      gain_(Vector::Zero(Panels::padded(n_regressors))),
      noise_(Vector::Zero(Panels::padded(n_outputs))),
      waiting_gain_(gain_),
      regressor_(gain_),
      variances_(gain_),
      per_output_(noise_) {
  if (method == Method::sherman_morrison)
    before_forgetting_ = std::get<PlainCovariance>(covariance_);
}

Posterior::Posterior(RowsView mean, MatrixView precision, MatrixView scatter, double dof,
                     Method method)
    : Posterior(mean.rows(), mean.cols(), method) {
  const Index d = n_outputs();
  const Index m = n_regressors();
  check_rows("mean", mean, kLargestWeight);
  mean_.assign(mean.transpose());
  check_dof(dof, d);
  dof_ = dof;

  if (check_prior_matrix("scatter", scatter, d)) {
    const Vector diagonal = diagonal_of(scatter);
    for (Index i = 0; i < d; ++i) scatter_(i, i) = diagonal[i];
  } else {
    checked_cholesky("scatter", scatter);
    scatter_.assign(scatter.transpose());
  }

  Vector variances;
  if (check_prior_matrix("precision", precision, m)) {
    variances = diagonal_of(precision).cwiseInverse();
    covariance_ = diagonal_covariance(variances, method);
  } else {
    const Matrix root = inverse_transposed(checked_cholesky("precision", precision));
    variances = root.rowwise().squaredNorm();
    std::visit([&](auto& p) { p.assign_root(root); }, covariance_);
  }
  if (!(variances.maxCoeff() <= kLargestValue)) {
    fail("precision must be at least ", 1 / kLargestValue, ", got ", 1 / variances.maxCoeff());
  }
  const Vector precisions = variances.cwiseInverse();
  origin_ = std::make_shared<Origin>(Origin{mean, precisions, scatter_, dof, log_det_covariance()});
}

Posterior::Posterior(const Snapshot& snapshot)
    : Posterior(snapshot.unchecked("posterior.M").rows(), snapshot.unchecked("posterior.M").cols(),
                snapshot.has("posterior.P") ? Method::sherman_morrison : Method::factored) {
  const Index d = n_outputs();
  const Index m = n_regressors();
  std::visit([&](auto& p) { p.restore(snapshot); }, covariance_);
  mean_.assign(snapshot.get("posterior.M", d, m).transpose());
  dof_ = snapshot.number("posterior.n");
  n_rows_ = snapshot.count("posterior.rows");
  has_forgotten_ = snapshot.count("posterior.has_forgotten") != 0;

  Origin origin{snapshot.get("origin.M", d, m), snapshot.positive_vector("origin.precisions", m),
                scatter_, snapshot.number("origin.n"), snapshot.number("origin.log_det_P")};
  origin.scatter.assign(snapshot.get("origin.Q", d, d));
  scatter_.assign(snapshot.get("posterior.Q", d, d));
  check_prior_matrix("posterior.Q", scatter(), d);
  check_dof(dof_, d);
  check_dof(origin.dof, d);
  origin_ = std::make_shared<Origin>(std::move(origin));
}

void Posterior::save(Snapshot& snapshot) const {
  std::visit([&](const auto& p) { p.save(snapshot); }, covariance_);
  snapshot.put("posterior.M", mean());
  snapshot.put("posterior.Q", scatter());
  snapshot.put_number("posterior.n", dof_);
  snapshot.put_number("posterior.rows", static_cast<double>(n_rows_));
  snapshot.put_number("posterior.has_forgotten", has_forgotten_ ? 1 : 0);
  snapshot.put("origin.M", origin_->mean);
  snapshot.put("origin.precisions", origin_->precisions);
  snapshot.put("origin.Q", Matrix(origin_->scatter.dense().selfadjointView<Eigen::Upper>()));
  snapshot.put_number("origin.n", origin_->dof);
  snapshot.put_number("origin.log_det_P", origin_->log_det_covariance);
}

const double* Posterior::padded_regressor(VectorView x) const {
  check_size("x", x.size(), n_regressors());
  regressor_.head(x.size()) = x;
  return regressor_.data();
}

void Posterior::update(VectorView x, VectorView y, double keep) {
  check_size("x", x.size(), n_regressors());
  check_size("y", y.size(), n_outputs());
  check_values("x", x);
  check_values("y", y);
  if (!(keep > 0 && keep <= 1)) fail("forgetting must be in (0, 1], got ", keep);
  learn(x, y, keep);
  dof_ += 1;
  ++n_rows_;
}

// P ← P / keep, which alone would wind up in directions that the data do not reach. So a weight
// whose variance has passed the prior's is observed at its current mean, which changes P only.
// Where the few such steps allowed are not enough, P grows more slowly, still evenly.
void Posterior::forget_weights(double keep) {
  constexpr double kAfterObserving = 1. / 3;  // these two are variances over the prior's
  constexpr double kCeiling = 2;
  const Vector& precisions = origin_->precisions;
  const Index m = n_regressors();
  std::visit(
      [&](auto& p) {
        p.variances(variances_.data());
        for (;; ++discount_.count) {
          Index j = 0;
          const double worst = variances_.head(m).cwiseProduct(precisions).maxCoeff(&j);
          if (worst <= keep || discount_.count == kMostObservations || worst <= kAfterObserving) {
            discount_.scale = std::min(1 / keep, kCeiling / worst);
            p.scale(discount_.scale);
            return;
          }
          regressor_.setZero();
          regressor_[j] = std::sqrt(precisions[j] * (1 / kAfterObserving - 1 / worst));
          const double shrink = 1 / std::sqrt(1 + p.update(regressor_.data(), gain_.data()));
          for (Index i = 0; i < m; ++i) {
            const double w = shrink * gain_[i];
            discount_.downdates(i, discount_.count) = w;
            variances_[i] -= w * w;
          }
        }
      },
      covariance_);
}

double Posterior::update_covariance(VectorView x, double keep) {
  const bool may_fail_midway = keep < 1 && before_forgetting_;
  if (may_fail_midway) *before_forgetting_ = std::get<PlainCovariance>(covariance_);
  discount_.count = 0;
  discount_.scale = 1;
  try {
    if (keep < 1) forget_weights(keep);
    return std::visit([&](auto& p) { return p.update(padded_regressor(x), gain_.data()); },
                      covariance_);
  } catch (const std::domain_error&) {
    if (may_fail_midway) covariance_ = *before_forgetting_;
    throw;
  }
}

// With k = P x, s = 1 + xᵀk and ε = y - M x:   M ← M + ε kᵀ / s,   Q ← Q + ε εᵀ / s.
void Posterior::learn(VectorView x, VectorView y, double keep) {
  leverage_ = update_covariance(x, keep);
  if (keep < 1) {  // Q and n decay to the origin's, not to zero, so the posterior stays proper
    scatter_.blend(keep, origin_->scatter);
    dof_ = keep * dof_ + (1 - keep) * origin_->dof;
    has_forgotten_ = true;
  }
  multiply_mean(regressor_.data());
  const double shrink = 1 / (1 + leverage_);
  noise_.head(y.size()) = (y - per_output_.head(y.size())) * shrink;
  waiting_gain_ = gain_;
  is_mean_behind_ = true;
  per_output_ = noise_ * std::sqrt(1 + leverage_);
  scatter_.add_outer(per_output_.data(), per_output_.data());
}

// Sets per_output_ to M x.
void Posterior::multiply_mean(const double* x) const {
  if (std::exchange(is_mean_behind_, false)) {
    mean_.add_outer_and_dots(waiting_gain_.data(), noise_.data(), x, per_output_.data());
  } else {
    mean_.dots(x, 0, per_output_.data());
  }
}

const Panels& Posterior::current_mean() const {
  if (std::exchange(is_mean_behind_, false)) mean_.add_outer(waiting_gain_.data(), noise_.data());
  return mean_;
}

void Posterior::update_batch(RowsView x, RowsView y) {
  check_shape("X", x.rows(), x.cols(), x.rows(), n_regressors());
  check_shape("Y", y.rows(), y.cols(), x.rows(), n_outputs());
  check_rows("X", x);
  check_rows("Y", y);
  const Index width = x.cols() + y.cols();
  if (x.rows() <= width) {  // a triangle would be no smaller
    Rows rows(x.rows(), width);
    rows.leftCols(x.cols()) = x;
    rows.rightCols(y.cols()) = y;
    absorb(rows, x.rows());
    return;
  }
  RowCompressor compressor(width);
  for (Index t = 0; t < x.rows(); ++t) compressor.add(x.row(t).transpose(), y.row(t).transpose());
  absorb(compressor.triangle(), x.rows());
}

// Last row first: from a triangle each row then meets one new regressor, as in back substitution.
void Posterior::absorb(RowsView summary, Index count) {
  const Index d = n_outputs();
  const Index m = n_regressors();
  check_size("each row", summary.cols(), m + d);
  if (count < 0) fail("count must not be negative, got ", count);
  check_rows("the data", summary, kLargestValue * std::sqrt(static_cast<double>(count) + 1));
  Posterior next = *this;
  for (Index t = summary.rows() - 1; t >= 0; --t) {
    next.absorb_row(summary.row(t).head(m).transpose(), summary.row(t).tail(d).transpose());
  }
  next.count_absorbed(count, static_cast<double>(count));
  *this = std::move(next);
}

void Posterior::count_absorbed(Index count, double weight) {
  dof_ += weight;
  n_rows_ += count;
  has_forgotten_ = has_forgotten_ || weight < static_cast<double>(count);
}

void Posterior::restart(RowsView mean, MatrixView root, VectorView scatter, double dof) {
  if (origin_.use_count() > 1) origin_ = std::make_shared<Origin>(*origin_);
  std::visit([&](auto& p) { p.assign_root(root); }, covariance_);
  is_mean_behind_ = false;
  scatter_.scale(0);
  for (Index i = 0; i < n_outputs(); ++i) {
    scatter_(i, i) = scatter[i];
    for (Index j = 0; j < n_regressors(); ++j) mean_(j, i) = mean(i, j);
  }
  dof_ = dof;
  n_rows_ = 0;
  has_forgotten_ = false;
  origin_->mean = mean;
  origin_->precisions = variances().cwiseInverse();
  origin_->scatter = scatter_;
  origin_->dof = dof;
  origin_->log_det_covariance = log_det_covariance();
}

void Posterior::copy_scatter(MatrixRef out) const {
  for (Index j = 0; j < n_outputs(); ++j) {
    for (Index i = 0; i <= j; ++i) out(i, j) = out(j, i) = scatter_(i, j);
  }
}

Matrix Posterior::scatter() const {
  Matrix out(n_outputs(), n_outputs());
  copy_scatter(out);
  return out;
}

// K = G⁻ᵀG⁻¹, where G⁻ᵀ is a lower triangle; reversed, it is an upper one.
Matrix Posterior::precision() const {
  Matrix reversed = inverse_transposed(covariance_root().transpose()).transpose().reverse();
  square_upper(reversed);
  return reversed.reverse();
}

Matrix Posterior::covariance() const {
  Matrix out = Matrix::Zero(n_regressors(), n_regressors());
  covariance_corner(out);
  return out;
}

Matrix Posterior::covariance_root() const {
  return std::visit([](const auto& p) { return p.root(); }, covariance_);
}

double Posterior::log_det_covariance() const {
  return std::visit([](const auto& p) { return p.log_determinant(); }, covariance_);
}

Eigen::Map<const Vector> Posterior::variances() const {
  std::visit([&](const auto& p) { p.variances(variances_.data()); }, covariance_);
  return {variances_.data(), n_regressors()};
}

void Posterior::predict(VectorView x, VectorRef out) const {
  multiply_mean(padded_regressor(x));
  out = per_output_.head(n_outputs());
}

double Posterior::leverage(VectorView x) const {
  return std::visit([&](const auto& p) { return p.quadratic(padded_regressor(x)); }, covariance_);
}

double Posterior::squared_distance(RowsView weights) const {
  check_shape("weights", weights.rows(), weights.cols(), n_outputs(), n_regressors());
  const Panels& mean = current_mean();
  double total = 0;
  for (Index i = 0; i < n_outputs(); ++i) {
    for (Index j = 0; j < n_regressors(); ++j) {
      const double difference = mean(j, i) - weights(i, j);
      total += difference * difference;
    }
  }
  return total;
}

void Posterior::covariance_product_tail(VectorView x, VectorRef out) const {
  std::visit([&](const auto& p) { p.product_tail(padded_regressor(x), out); }, covariance_);
}

void Posterior::covariance_column_tail(Index j, VectorRef out) const {
  std::visit([&](const auto& p) { p.column_tail(j, out); }, covariance_);
}

void Posterior::covariance_corner(MatrixRef out) const {
  std::visit([&](const auto& p) { p.corner(out); }, covariance_);
}

}  // namespace dopt
