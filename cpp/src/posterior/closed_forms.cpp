#include "dopt/posterior/closed_forms.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"

namespace dopt {
namespace {

constexpr double kSeriesFrom = 16;  // the asymptotic series below are exact to rounding from here

// ψ(a) - ln a + 1 / 2a
double digamma_remainder(double a) {
  if (a < kSeriesFrom)
    return digamma_remainder(a + 1) + std::log1p(1 / a) - 0.5 / a - 0.5 / (a + 1);
  const double q = 1 / (a * a);
  return -q * (1. / 12 - q * (1. / 120 - q * (1. / 252 - q * (1. / 240 - q / 132))));
}

// ln Γ(a) - (a - ½) ln a + a - ½ ln 2π
double stirling_remainder(double a) {
  if (a < kSeriesFrom) return stirling_remainder(a + 1) + (a + 0.5) * std::log1p(1 / a) - 1;
  const double q = 1 / (a * a);
  return (1. / 12 - q * (1. / 360 - q * (1. / 1260 - q * (1. / 1680 - q / 1188)))) / a;
}

// The arguments (n + 1 - i) / 2, i = 1..d, of the multivariate gamma function at n / 2.
template <class Function>
double sum_over_halves(double dof, Index d, Function function) {
  double total = 0;
  for (Index i = 0; i < d; ++i) total += function((dof - static_cast<double>(i)) / 2);
  return total;
}

// ln Γ_d(n / 2)
double log_multigamma(double dof, Index d) {
  const auto log_gamma = [](double a) {
    return (a - 0.5) * std::log(a) - a + 0.5 * std::log(2 * kPi) + stirling_remainder(a);
  };
  return static_cast<double>(d * (d - 1)) / 4 * std::log(kPi) + sum_over_halves(dof, d, log_gamma);
}

double log_det_scatter(MatrixView scatter) {
  return 2 * checked_cholesky("scatter", scatter).diagonal().array().log().sum();
}

}  // namespace

double entropy(const Posterior& posterior) {
  const auto d = static_cast<double>(posterior.n_outputs());
  const auto m = static_cast<double>(posterior.n_regressors());
  const double n = posterior.dof();
  const double log_det_half = log_det_scatter(posterior.scatter()) - d * std::log(2.0);
  const auto digamma = [](double a) { return std::log(a) - 0.5 / a + digamma_remainder(a); };
  const double expected_log_det = log_det_half - sum_over_halves(n, posterior.n_outputs(), digamma);
  return log_multigamma(n, posterior.n_outputs()) - n / 2 * log_det_half +
         (n + d + m + 1) / 2 * expected_log_det + n * d / 2 +
         d / 2 * posterior.log_det_covariance() + d * m / 2 * (std::log(2 * kPi) + 1);
}

// H(next y) - E H(e). Its terms grow as n ln n while their sum falls as 1 / n, so the leading
// parts of ln Γ and ψ are cancelled on paper and only the remainders are summed.
double information_gain(double leverage, double dof, Index n_outputs) {
  const auto d = static_cast<double>(n_outputs);
  const double low = (dof - d + 1) / 2;
  const double high = (dof + 1) / 2;
  const auto digamma_above_low = [low](double a) {
    return std::log1p((a - low) / low) - 0.5 / a + digamma_remainder(a);
  };
  return d / 2 * std::log1p(leverage) + 0.5 * std::log1p(d / 2 / low) +
         0.5 * sum_over_halves(dof, n_outputs, digamma_above_low) + d / 4 / low +
         high * (digamma_remainder(high) - digamma_remainder(low)) + stirling_remainder(low) -
         stirling_remainder(high);
}

double log_evidence(const Posterior& posterior) {
  if (posterior.has_forgotten()) fail("log_evidence is not defined once forgetting was applied");
  if (posterior.n_rows() == 0) return 0;
  const Posterior::Origin& origin = posterior.origin();
  const Index outputs = posterior.n_outputs();
  const auto d = static_cast<double>(outputs);
  const double n = posterior.dof();
  return -static_cast<double>(posterior.n_rows()) * d / 2 * std::log(kPi) +
         d / 2 * (posterior.log_det_covariance() - origin.log_det_covariance) +
         (origin.dof / 2 * log_det_scatter(origin.scatter.dense().transpose()) -
          n / 2 * log_det_scatter(posterior.scatter())) +
         (log_multigamma(n, outputs) - log_multigamma(origin.dof, outputs));
}

double noise_divisor(const Posterior& posterior) {
  const auto least = static_cast<double>(posterior.n_outputs() + 1);
  if (posterior.dof() <= least) {
    fail("the noise covariance has a mean only for dof above d + 1 = ", least, ", got ",
         posterior.dof(), "; learn from more rows or raise the prior's dof");
  }
  return posterior.dof() - least;
}

double expected_squared_error(const Posterior& posterior) {
  if (posterior.dof() <= static_cast<double>(posterior.n_outputs() + 1)) return kInfinity;
  double scatter_trace = 0;
  for (Index i = 0; i < posterior.n_outputs(); ++i) scatter_trace += posterior.scatter(i);
  return scatter_trace / noise_divisor(posterior) * posterior.variances().sum();
}

// P = P K₀ P + P XᵀX P splits each variance into the prior's part and the data's. No share is
// above tr K₀P, which usually settles the matter without the m³ of forming P.
Flags weights_left_to_prior(const Posterior& posterior) {
  const Vector& precisions = posterior.origin().precisions;
  Flags left = Flags::Zero(precisions.size());
  if (posterior.variances().dot(precisions) <= 0.5) return left;
  const Matrix p = posterior.covariance();
  for (Index j = 0; j < p.rows(); ++j) {
    left[j] = p.col(j).cwiseProduct(precisions).dot(p.col(j) / p(j, j)) > 0.5;
  }
  return left;
}

// Q = Q₀ + (M - M₀) K₀ (M - M₀)ᵀ + the residuals' scatter.
Flags noise_left_to_prior(const Posterior& posterior) {
  const Posterior::Origin& origin = posterior.origin();
  const Rows moved = posterior.mean() - origin.mean;
  Flags left(moved.rows());
  for (Index i = 0; i < moved.rows(); ++i) {
    const double pull = moved.row(i).cwiseAbs2().dot(origin.precisions);
    left[i] = origin.scatter(i, i) + pull > 0.5 * posterior.scatter(i);
  }
  return left;
}

}  // namespace dopt
