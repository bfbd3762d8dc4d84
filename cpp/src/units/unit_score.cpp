#include "dopt/units/unit_score.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

// Numbers in all the units' blocks: at least, and if so many weights are probable.
constexpr double kLeastRoom = 6000;
constexpr double kMostRoom = 125'000;
// A cell that is driven for several steps responds more, and the refits soon move on in any case.
constexpr double kFurtherShare = 0.4;  // of the planner's own
constexpr Index kMostRowsToTry = 60;   // in which design favours inputs that are yet untried
constexpr Index kUsualSize = 8;        // of a block, which is scored faster at a constant size

Index block_width(const UnitBelief& belief, double room) {
  const double width = std::sqrt(room / static_cast<double>(belief.n_outputs()));
  return std::clamp<Index>(static_cast<Index>(width) / 8 * 8, 8,
                           simd::round_up(belief.capacity(), 8));
}

template <Index Size>
EIGEN_ALWAYS_INLINE void multiply_block(const double* block, Index size, const double* x,
                                        double* out) {
  if constexpr (Size > 0) {
    simd::multiply_strip<Size / simd::kLanes>(block, Size, Size, x, out);
  } else {
    simd::multiply(block, simd::padded(size), size, size, x, out);
  }
}

}  // namespace

bool UnitScore::suits(const UnitBelief& belief) {
  const auto stated = belief.wiring().stated();
  const Index known = (stated.array() == 1).count();
  return 2 * known < stated.size() || belief.capacity() <= block_width(belief, kMostRoom);
}

UnitScore::UnitScore(const UnitBelief& belief, const Scoring& scoring)
    : belief_(belief),
      scoring_(scoring),
      weighs_rows_(belief.evidence().is_expansion()),
      narrowest_(block_width(belief, kLeastRoom)),
      width_(block_width(belief, kMostRoom)),
      sizes_(belief.n_outputs()),
      blocks_(width_ * width_, belief.n_outputs()),
      worths_(width_, belief.n_outputs()),
      interest_(belief.n_regressors()),
      ceiling_(Vector::Constant(belief.n_regressors(), kInfinity)),
      least_share_(Vector::Zero(belief.n_regressors())),
      pool_slope_(belief.n_regressors()),
      pool_saturation_(pool_slope_.size()),
      pool_weight_(pool_slope_.size()),
      second_derivatives_(pool_slope_.size()),
      spent_(pool_slope_.size()),
      end_(width_ * width_),
      rows_(width_, std::max(scoring.most_rows, scoring.most_committed)),
      weights_(rows_.cols()),
      weight_slopes_(Vector::Zero(rows_.cols())),
      gain_(width_),
      weighted_(width_),
      pull_(width_) {
  check_size("weights", scoring.weights.size(), belief.n_regressors());
  scoring_.share *= kFurtherShare;
  scoring_.weights = relative_weights(scoring.weights);
  if (scoring.criterion == Criterion::d_optimal) scoring_.weights = scoring_.weights.cwiseSign();
}

double UnitScore::worth(Index column, double variance) const {
  const double weight = interest_[column];
  if (scoring_.criterion == Criterion::a_optimal) return weight;
  return variance > 0 ? weight / variance : 0;
}

void UnitScore::start(MatrixView committed) {
  const Model& model = belief_.model();
  interest_ = scoring_.weights;
  const LagBlock responses = model.responses();
  for (Index j = responses.start; j < responses.end(); ++j) {
    const Index source = responses.channel_at(j);
    interest_[j] *= belief_.unit(source).presence;
    ceiling_[j] = belief_.ceiling(source);
  }
  // At first, weak effects of all inputs cannot be told from those of none, so all are tried.
  const Index inputs = model.inputs().size();
  const auto trying = static_cast<double>(std::min(2 * inputs, kMostRowsToTry));
  model.inputs().in(least_share_).setConstant(1 - static_cast<double>(belief_.n_rows()) / trying);
  pool_slope_.setZero();
  pool_weight_.setZero();
  for (Index i = 0; i < sizes_.size(); ++i) {
    start_unit(i);
    take_rows<0>(i, committed, 1);
    try_rows<0>(i, committed.cols(), blocks_.col(i).data());
  }
  pool_saturation_ = pool_slope_.array() / pool_weight_.array().max(1e-300);
  pool_slope_ *= scoring_.share;
  pool_saturation_ *= scoring_.share;
}

// One row hardly moves a connection's probability, but a run of rows decides it. So it is planned
// for as if it were there, and what that would gain is weighted by the probability.
void UnitScore::start_unit(Index i) {
  const Unit& unit = belief_.unit(i);
  // The weights outside come first, which brings the probabilities into the cache.
  const auto add_outside = [&](auto size_of) {
    const double presence = unit.presence;
    const double precision = 1 / unit.noise;
    const double* probability = unit.probability.data();
    const double* outside = unit.outside.data();
#pragma omp simd
    for (Index j = 0; j < unit.outside_end; ++j) {
      const double share = probability[j] > least_share_[j] ? probability[j] : least_share_[j];
      const double value = presence * share * interest_[j] * size_of(outside[j]);
      pool_weight_[j] += value;
      pool_slope_[j] += value * outside[j] * precision;
    }
  };
  if (scoring_.criterion == Criterion::a_optimal) {
    add_outside([](double variance) { return variance; });
  } else {
    add_outside([](double variance) { return variance > 0 ? 1.0 : 0.0; });
  }
  Index n = std::min(unit.size, width_);
  while (n > narrowest_ && unit.probability[unit.columns[n - 1]] < 0.5) --n;
  sizes_[i] = n;
  Eigen::Map<Matrix> block(blocks_.col(i).data(), simd::padded(n), n);
  block.setZero();
  block.topLeftCorner(n, n) = unit.covariance().topLeftCorner(n, n);
  worths_.col(i).setZero();
  for (Index k = 0; k < unit.size; ++k) {
    const Index j = unit.columns[k];
    const double share = std::max({unit.probability[j], least_share_[j], 1e-5});
    const double variance = unit.variance(k) / std::max(unit.probability[j], 1e-5);
    if (k < n) {
      block(k, k) = variance * (1 + 1e-10);  // the slack outlasts the downdates' rounding
      worths_(k, i) = unit.presence * share * worth(j, variance);
    } else {
      const double value = unit.presence * share * variance * worth(j, variance);
      pool_weight_[j] += value;
      pool_slope_[j] += value * variance / unit.noise;
    }
  }
}

// A count teaches in proportion to its rate, so a plan can also gain by driving the target.
template <Index Size>
void UnitScore::take_rows(Index i, MatrixView rows, double share) {
  const Unit& unit = belief_.unit(i);
  const Index n = Size > 0 ? Size : sizes_[i];
  weights_.head(rows.cols()).setConstant(share / unit.noise);
  for (Index t = 0; t < rows.cols(); ++t) {
    const double* x = rows.col(t).data();
    for (Index k = 0; k < simd::padded(n); ++k) rows_(k, t) = k < n ? x[unit.columns[k]] : 0;
    if (!weighs_rows_) continue;
    double drive = 0;
    for (Index k = 0; k < unit.size; ++k) {
      const double value = std::min(x[unit.columns[k]], ceiling_[unit.columns[k]]);
      drive += unit.mean[k] * value;
      if (k < n) rows_(k, t) = value;
    }
    const Nonlinearity::Rate rate = belief_.model().nonlinearity->rate_at(i, drive);
    // An estimate that predicts no spike, or a flood, is more likely wrong than right.
    const double most = belief_.ceiling(i) / 4;
    const double least = std::min(belief_.evidence().levels().output_mean(i) / 10, most);
    const double value = std::clamp(rate.value, std::max(least, 1e-6), most);
    weights_[t] = share * value * rate.log_slope * rate.log_slope;
    weight_slopes_[t] = value == rate.value ? weights_[t] * rate.log_slope : 0;
  }
}

template <Index Size>
double UnitScore::try_rows(Index i, Index count, double* covariance) {
  using namespace simd;
  const Index n = Size > 0 ? Size : sizes_[i];
  const Index height = padded(n);
  const double* worths = worths_.col(i).data();
  double* gain = gain_.data();
  Pack score = splat(0);
  for (Index t = 0; t < count; ++t) {
    const double* x = rows_.col(t).data();
    multiply_block<Size>(covariance, n, x, gain);
    const double taken = weights_[t] / (1 + weights_[t] * std::max(dot(x, gain, height), 0.0));
    for (Index p = 0; p < height; p += kLanes) {
      const Pack drop = mul(splat(-taken), load(gain + p));
      score = fma(mul(drop, load(gain + p)), load(worths + p), score);
      for (Index k = 0; k < n; ++k) {
        double* entries = covariance + k * height + p;
        store(entries, fma(drop, splat(gain[k]), load(entries)));
      }
    }
  }
  return -sum(score);
}

double UnitScore::evaluate(MatrixView planned, MatrixRef gradient) {
  gradient.setZero();
  double score = score_pool(planned, gradient);
  for (Index i = 0; i < sizes_.size(); ++i) {
    score += sizes_[i] == kUsualSize ? score_unit<kUsualSize>(i, planned, gradient)
                                     : score_unit<0>(i, planned, gradient);
  }
  for (Index t = 0; t < planned.cols() && weighs_rows_; ++t) {
    for (Index j = 0; j < ceiling_.size(); ++j) {
      if (planned(j, t) > ceiling_[j]) gradient(j, t) = 0;
    }
  }
  return score;
}

// With Σ after all the rows, the gradient is 2 w Σ W Σ x in a row, and xᵀΣ W Σ x in its weight w.
template <Index Size>
double UnitScore::score_unit(Index i, MatrixView planned, MatrixRef gradient) {
  using namespace simd;
  const Unit& unit = belief_.unit(i);
  const Index n = Size > 0 ? Size : sizes_[i];
  const Index height = padded(n);
  const double* worths = worths_.col(i).data();
  double* end = end_.data();
  double* gain = gain_.data();
  double* weighted = weighted_.data();
  const auto weigh = [&](const double* entries) {
    for (Index p = 0; p < height; p += kLanes)
      store(weighted + p, mul(load(entries + p), load(worths + p)));
  };
  take_rows<Size>(i, planned, scoring_.share);
  std::copy_n(blocks_.col(i).data(), height * n, end);
  const double score = try_rows<Size>(i, planned.cols(), end);
  for (Index t = 0; t < planned.cols(); ++t) {
    multiply_block<Size>(end, n, &rows_(0, t), gain);
    weigh(gain);
    multiply_block<Size>(end, n, weighted, pull_.data());
    double* slope = gradient.col(t).data();
    for (Index k = 0; k < n; ++k) slope[unit.columns[k]] += 2 * weights_[t] * pull_[k];
    if (!weighs_rows_) continue;
    const double by_weight = dot(gain, weighted, height);
    for (Index k = 0; k < unit.size; ++k) {
      slope[unit.columns[k]] += by_weight * weight_slopes_[t] * unit.mean[k];
    }
  }
  for (Index k = 0; k < n; ++k) {
    const double* column = end + k * height;
    weigh(column);
    const double weight = scoring_.share / unit.noise;
    second_derivatives_[unit.columns[k]] +=
        weight * dot(column, weighted, height) / (1 + weight * std::max(column[k], 0.0));
  }
  return score;
}

double UnitScore::score_pool(MatrixView planned, MatrixRef gradient) {
  const Index m = ceiling_.size();
  const auto center = belief_.evidence().levels().center().array();
  const auto row = [&](Index t) { return planned.col(t).head(m).array().min(ceiling_.array()); };
  spent_.setZero();
  for (Index t = 0; t < planned.cols(); ++t) spent_.array() += (row(t) - center).square();
  const auto divisor = 1 + pool_saturation_.array() * spent_.array();
  second_derivatives_ = pool_slope_.array() / divisor.square();
  for (Index t = 0; t < planned.cols(); ++t) {
    gradient.col(t).head(m) = 2 * second_derivatives_.array() * (row(t) - center);
  }
  return (pool_slope_.array() * spent_.array() / divisor).sum();
}

// A light that is off is mostly worth what its cell would teach in the next row.
void UnitScore::second_derivatives(VectorView /*moves*/, VectorRef out) const {
  const Model& model = belief_.model();
  const Index first = second_derivatives_.size() - out.size();
  out = second_derivatives_.tail(out.size());
  for (Index i = 0; i < model.n_units && model.unit_lags > 0; ++i) {
    const Unit& unit = belief_.unit(i);
    const double slope = weighs_rows_ ? belief_.evidence().levels().output_mean(i) : 1;
    const double next_step = slope * slope * second_derivatives_[model.responses().column(i)];
    for (Index k = 0; k < unit.size; ++k) {
      if (unit.columns[k] >= first)
        out[unit.columns[k] - first] += next_step * unit.mean[k] * unit.mean[k];
    }
  }
}

}  // namespace dopt
