#include "dopt/belief/row_score.hpp"

#include <algorithm>
#include <cmath>

namespace dopt {
namespace {

constexpr Index kFewestRegressors = 128;  // with fewer, updating P is as quick

}  // namespace

// "D" over some of the weights needs P given those, which no product with P gives.
bool RowScore::suits(const Scoring& scoring) {
  return scoring.weights.size() >= std::max(kFewestRegressors, scoring.most_rows) &&
         !scoring.has_nuisance();
}

RowScore::RowScore(const Posterior& posterior, const Scoring& scoring, Index n_inputs)
    : posterior_(posterior),
      criterion_(scoring.criterion),
      weights_(relative_weights(scoring.weights)),
      share_(scoring.share),
      product_(weights_.size()),
      gains_(Matrix::Zero(weights_.size(), scoring.most_committed + scoring.most_rows)),
      pulled_(Matrix::Zero(weights_.size(), scoring.most_rows)),
      overlaps_(gains_.cols()),
      variances_(n_inputs) {}

void RowScore::downdate(Index count, VectorView x, VectorRef v) {
  for (Index r = 0; r < count; ++r) overlaps_[r] = -gains_.col(r).dot(x);
  v.noalias() += gains_.leftCols(count) * overlaps_.head(count);
}

double RowScore::learn(Index row, VectorView x, double noise) {
  auto gain = gains_.col(row);
  downdate(row, x, gain);
  const double spread = noise + std::max(gain.dot(x), 0.0);
  gain *= 1 / std::sqrt(spread);
  return spread;
}

void RowScore::start(MatrixView committed) {
  committed_ = committed.cols();
  product_.multiply(posterior_, committed, gains_.leftCols(committed_));
  for (Index r = 0; r < committed_; ++r) learn(r, committed.col(r).head(weights_.size()), 1);
  product_.last_variances(posterior_, variances_);
}

// The gradient is DesignScore's.
double RowScore::evaluate(MatrixView planned, MatrixRef gradient) {
  const Index m = weights_.size();
  const Index count = planned.cols();
  const bool a_optimal = criterion_ == Criterion::a_optimal;
  rows_ = committed_ + count;
  product_.multiply(posterior_, planned, gradient);
  gains_.middleCols(committed_, count) = gradient.topRows(m);
  gradient.bottomRows(gradient.rows() - m).setZero();

  double score = 0;
  double explained = 0;
  for (Index r = 0; r < count; ++r) {
    const double spread = share_ * learn(committed_ + r, planned.col(r).head(m), 1 / share_);
    score += a_optimal ? gains_.col(committed_ + r).cwiseAbs2().dot(weights_) : std::log(spread);
    explained += 1 - 1 / spread;
  }
  typical_ = explained > 0 ? score / explained : 0;

  for (Index r = 0; r < count; ++r)
    downdate(rows_, planned.col(r).head(m), gradient.col(r).head(m));
  if (a_optimal) {
    pulled_.leftCols(count) = weights_.asDiagonal() * gradient.topRows(m);
    product_.multiply(posterior_, pulled_.leftCols(count), gradient);
    for (Index r = 0; r < count; ++r) downdate(rows_, pulled_.col(r), gradient.col(r).head(m));
  }
  gradient *= 2 * share_;
  return score;
}

// "A" asks for (P W P)[j,j], which would cost a product for each input. It is at least
// W[j] P[j,j]², and is otherwise taken to stand to P[j,j] as it does along the planned rows.
void RowScore::second_derivatives(VectorView moves, VectorRef out) const {
  for (Index i = 0, j = weights_.size() - out.size(); i < out.size(); ++i, ++j) {
    const double variance = std::max(variances_[i] - gains_.row(j).head(rows_).squaredNorm(), 0.0);
    const double gain = criterion_ == Criterion::a_optimal
                            ? variance * std::max(weights_[j] * variance, typical_)
                            : variance;
    out[i] = gain / (1 / share_ + variance * moves[i] * moves[i]);
  }
}

}  // namespace dopt
