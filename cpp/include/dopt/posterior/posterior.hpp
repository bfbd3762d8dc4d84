// The exact posterior of the regression y = A x + e, e ~ N(0, V), with d outputs, m regressors:
//   A | V ~ MatrixNormal(M, V, P),  V ~ InverseWishart(Q, n),  P = K⁻¹.
#pragma once

#include <memory>
#include <optional>
#include <variant>

#include "dopt/posterior/factored_covariance.hpp"
#include "dopt/posterior/plain_covariance.hpp"

namespace dopt {

enum class Method { factored, sherman_morrison };

// A call that throws leaves the posterior as it was. Even const calls share scratch space, so an
// object belongs to one thread at a time. Only calls that return an array by value allocate,
// and the batch updates.
class Posterior {
 public:
  // The prior before any data: what evidence is measured from and forgetting returns to.
  struct Origin {
    Rows mean;
    Vector precisions;  // 1 / diag(P)
    Panels scatter;
    double dof;
    double log_det_covariance;
  };

  // What forgetting did before the last row was learned: P ← scale (P - Σ w wᵀ), over the first
  // `count` columns w of `downdates`.
  struct Discount {
    Matrix downdates;
    Index count = 0;
    double scale = 1;
  };

  // mean is (d, m). precision and scatter are square, or one column that holds a diagonal.
  Posterior(RowsView mean, MatrixView precision, MatrixView scatter, double dof,
            Method method = Method::factored);
  explicit Posterior(const Snapshot& snapshot);
  void save(Snapshot& snapshot) const;

  // Learns from one row, after discounting the earlier ones by `keep`, in (0, 1].
  void update(VectorView x, VectorView y, double keep = 1);
  void update_batch(RowsView x, RowsView y);
  // Learns from `count` rows [x y] given as any matrix with the same Gram matrix.
  void absorb(RowsView summary, Index count);

  // The same in pieces that do not allocate: each row of the summary, last first, then the count.
  // Rows that forgetting has discounted add less to n than their number.
  void absorb_row(VectorView x, VectorView y) { learn(x, y, 1); }
  void count_absorbed(Index count, double weight);
  // Becomes the prior with P = root rootᵀ (an upper triangle) and Q = diag(scatter), unchecked.
  // It allocates only if a copy still shares the origin.
  void restart(RowsView mean, MatrixView root, VectorView scatter, double dof);

  // Of the last update: xᵀPx before it, k = P x, and the estimate of its noise, ε / s.
  double last_leverage() const { return leverage_; }
  auto last_gain() const { return gain_.head(n_regressors()); }
  auto last_noise() const { return noise_.head(n_outputs()); }
  const Discount& last_discount() const { return discount_; }

  Index n_outputs() const { return mean_.cols(); }
  Index n_regressors() const { return mean_.rows(); }
  Index n_rows() const { return n_rows_; }
  Method method() const { return static_cast<Method>(covariance_.index()); }
  bool has_forgotten() const { return has_forgotten_; }
  const Origin& origin() const { return *origin_; }
  // Null in the plain form.
  const FactoredCovariance* factors() const {
    return std::get_if<FactoredCovariance>(&covariance_);
  }

  double dof() const { return dof_; }
  double scatter(Index unit) const { return scatter_(unit, unit); }
  Matrix scatter() const;
  void copy_scatter(MatrixRef out) const;
  Rows mean() const { return current_mean().dense().transpose(); }
  Matrix precision() const;
  Matrix covariance() const;
  Matrix covariance_root() const;  // upper triangular G with P = G Gᵀ
  double log_det_covariance() const;
  // The diagonal of P, valid until the next call.
  Eigen::Map<const Vector> variances() const;

  void copy_mean_transposed(MatrixRef out) const { current_mean().copy_corner(out); }
  void predict(VectorView x, VectorRef out) const;  // M x
  double leverage(VectorView x) const;              // xᵀ P x
  double squared_distance(RowsView weights) const;  // ‖M - A‖²
  // The last entries of P x and of P's column j, and P's bottom right corner, at the size of `out`.
  void covariance_product_tail(VectorView x, VectorRef out) const;
  void covariance_column_tail(Index j, VectorRef out) const;
  void covariance_corner(MatrixRef out) const;

 private:
  using Covariance = std::variant<FactoredCovariance, PlainCovariance>;

  Posterior(Index n_outputs, Index n_regressors, Method method);
  static Covariance diagonal_covariance(VectorView variances, Method method);
  const double* padded_regressor(VectorView x) const;
  const Panels& current_mean() const;
  void multiply_mean(const double* x) const;
  void forget_weights(double keep);
  double update_covariance(VectorView x, double keep);
  void learn(VectorView x, VectorView y, double keep);

  Covariance covariance_;
  std::optional<PlainCovariance> before_forgetting_;  // that form can fail after P has grown
  mutable Panels mean_;                               // Mᵀ: one output a column
  Panels scatter_;                                    // the upper triangle of Q
  double dof_ = 0;
  Index n_rows_ = 0;
  bool has_forgotten_ = false;
  std::shared_ptr<Origin> origin_;  // never changed while it is shared

  Discount discount_;
  double leverage_ = 0;
  Vector gain_;
  Vector noise_;
  // The last row's change of M waits for the next pass over M, which makes the same sums.
  Vector waiting_gain_;
  mutable bool is_mean_behind_ = false;
  mutable Vector regressor_;
  mutable Vector variances_;
  mutable Vector per_output_;
};

}  // namespace dopt
