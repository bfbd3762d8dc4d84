#include "dopt/tuning/tuner.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace dopt {
namespace {

constexpr double kFinestStride = 0.25;  // in logarithms, below which the evidence is flat
constexpr double kTighteningStep = 2;   // in logarithms, by which forecasts may tighten the prior
constexpr double kMostTightening = 10;  // by then the prior alone decides
// Forecasts whose squared errors are this close, relatively, are as good as each other.
constexpr double kTie = 0.04;
constexpr double kWorthwhile = 0.02;  // nats

}  // namespace

bool Absorber::advance(const Triangle& triangle, double scale, Index& done, Posterior& posterior,
                       Allowance& allowance) {
  const Index width = row_.size();
  for (; done < width; ++done) {
    if (triangle.is_empty_at(width - 1 - done)) continue;
    if (!allowance.spend(2 * width * width)) return false;
    row_ = scale * triangle.rows.row(width - 1 - done);
    posterior.absorb_row(row_.head(posterior.n_regressors()), row_.tail(posterior.n_outputs()));
  }
  return true;
}

Tuner::Tuner(const Model& model)
    : record_(model.checked().n_regressors() + model.n_units),
      evidence_(model),
      posterior_(Rows::Zero(model.n_units, model.n_regressors()),
                 Vector::Ones(model.n_regressors()), Vector::Ones(model.n_units),
                 static_cast<double>(model.n_units + 2)),
      absorber_(model.n_regressors() + model.n_units),
      predicted_(model.n_units),
      squared_errors_(model.n_units) {}

void Tuner::start(const RowRecord& record, const PriorShape& shape, double stride) {
  record_ = record;
  evidence_.load(record_.all());
  best_ = tried_ = shape;
  least_cost_ = kInfinity;
  stride_ = stride;
  move_ = failures_ = 0;
  evidence_.start(tried_);
  stage_ = Stage::searching;
}

void Tuner::rescale(const RowRecord& record, const PriorShape& shape) {
  record_ = record;
  best_ = shape;
  conclude(0);
}

bool Tuner::advance(Allowance& allowance) {
  while (stage_ != Stage::done) {
    if (stage_ == Stage::absorbing_earlier) {
      if (!absorber_.advance(record_.earlier(), 1, rows_done_, posterior_, allowance)) return false;
      rows_done_ = 0;
      squared_errors_.setZero();
      stage_ = Stage::forecasting;
    } else if (stage_ == Stage::forecasting) {
      if (!forecast(allowance)) return false;
      judge_forecast();
    } else if (!evidence_.advance(allowance)) {
      return false;
    } else if (stage_ == Stage::searching) {
      judge_shape();
    } else {
      evidence_.write_prior(posterior_);
      rows_done_ = 0;
      stage_ = stage_ == Stage::concluding ? Stage::done : Stage::absorbing_earlier;
    }
  }
  return true;
}

// A move that succeeds is made again. Once every move has failed in a row, the stride is halved.
void Tuner::judge_shape() {
  constexpr std::size_t kMoves = 2 * kKnobs;
  const auto fail_move = [&] {
    move_ = (move_ + 1) % kMoves;
    if (++failures_ < kMoves) return;
    failures_ = 0;
    stride_ /= 2;
  };
  if (evidence_.cost() < least_cost_ - kWorthwhile) {
    least_cost_ = evidence_.cost();
    beaten_ = std::exchange(best_, tried_);
    failures_ = 0;
  } else {
    fail_move();
  }
  for (; stride_ >= kFinestStride; fail_move()) {
    tried_ = best_;
    const std::size_t knob = move_ / 2;
    tried_[knob] += (move_ % 2 == 0 ? stride_ : -stride_) / (is_fading(knob) ? 2 : 1);
    if (evidence_.responds_to(Knob{knob}) && tried_ != beaten_) break;
  }
  if (stride_ >= kFinestStride) {
    evidence_.start(tried_);
  } else if (record_.earlier().count > 0 && evidence_.responds_to(kOthers)) {
    evidence_.load(record_.earlier());
    try_tightening(0);
  } else {
    conclude(0);
  }
}

PriorShape Tuner::tightened(double tightening) const {
  PriorShape shape = best_;
  shape[kOwnPast] -= tightening;
  shape[kOthers] -= tightening;
  return shape;
}

void Tuner::try_tightening(double tightening) {
  tightening_ = tightening;
  evidence_.start(tightened(tightening));
  stage_ = Stage::fitting_earlier;
}

// The later rows' squared errors are those of all rows less those of the earlier ones.
bool Tuner::forecast(Allowance& allowance) {
  const Index d = posterior_.n_outputs();
  const Index m = posterior_.n_regressors();
  const auto add = [&](const Triangle& triangle, double sign) {
    const auto row = triangle.rows.row(rows_done_).transpose();
    posterior_.predict(row.head(m), predicted_);
    squared_errors_ += sign * (row.tail(d) - predicted_).cwiseAbs2();
  };
  for (; rows_done_ < m + d; ++rows_done_) {
    if (!allowance.spend(4 * m * (d + 4))) return false;
    add(record_.all(), 1);
    add(record_.earlier(), -1);
  }
  return true;
}

// The evidence stands unless the first tightening beats it by more than chance would. After that,
// the tightest prior is taken that ties with the best.
void Tuner::judge_forecast() {
  const double loss = squared_errors_.cwiseMax(1e-300).array().log().mean();
  const Index later = record_.all().count - record_.earlier().count;
  const double chance = 2 / std::sqrt(static_cast<double>(later * posterior_.n_outputs()));
  if (tightening_ == 0) least_loss_ = loss;
  const double bar = tightening_ == kTighteningStep ? -kTie - chance : kTie;
  if (!(loss <= least_loss_ + bar)) {
    conclude(std::max(tightening_ - kTighteningStep, 0.0));
  } else if (tightening_ >= kMostTightening) {
    conclude(tightening_);
  } else {
    least_loss_ = std::min(least_loss_, loss);
    try_tightening(tightening_ + kTighteningStep);
  }
}

void Tuner::conclude(double tightening) {
  evidence_.load(record_.all());
  evidence_.start(tightened(tightening));
  stage_ = Stage::concluding;
}

}  // namespace dopt
