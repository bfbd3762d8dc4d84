#include "dopt/planner/ascent.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

// Tuned on the benchmark networks, where the error is flat around each of these values.
constexpr double kUndecided = 0.2;    // how far out a new step's random start is left
constexpr Index kCoolingSteps = 12;   // over which a stimulus cools, as it comes due
constexpr double kStride = 0.3;       // of a typical move, in half ranges
constexpr double kMomentum = 0.85;    // the share of a move that carries over to the next
constexpr double kShaking = 0.45;     // of the noise that lets a plan leave a poor vertex
constexpr double kMovesToSettle = 8;  // with fewer, the first stimulus is pushed to its side

constexpr Index kShakesPerDraw = 8;  // one for each byte of a random word

// Uniform in (-1, 1), of which a shake needs only eight bits.
void draw_shakes(Random& random, Index count, double* out) {
  for (Index i = 0; i < count; i += kShakesPerDraw) {
    const std::uint64_t bits = random.bits();
    for (Index k = 0; k < kShakesPerDraw; ++k) {
      out[i + k] = (static_cast<int>((bits >> (8 * k)) & 255U) - 127.5) / 128;
    }
  }
}

}  // namespace

Ascent::Ascent(Index n_inputs, Index capacity, Index hold)
    : hold_(hold),
      center_(Vector::Zero(n_inputs)),
      half_width_(center_),
      inverse_half_width_(center_),
      amplitude_(center_),
      agility_(center_),
      position_(Matrix::Zero(n_inputs, capacity)),
      velocity_(position_),
      agilities_(position_),
      scales_(position_),
      heats_(position_),
      shakes_(simd::round_up(position_.size(), kShakesPerDraw)) {}

void Ascent::frame(VectorView lower, VectorView upper) {
  center_ = (lower + upper) / 2;
  half_width_ = (upper - lower) / 2;
  inverse_half_width_ = (half_width_.array() > 1e-300).select(half_width_.cwiseInverse(), 0.0);
  amplitude_ = center_.cwiseAbs() + half_width_;
}

void Ascent::restrain(const Rollout& rollout) {
  for (Index i = 0; i < agility_.size(); ++i) {
    const double safe = rollout.safe_move(i);
    agility_[i] = half_width_[i] > safe ? safe / half_width_[i] : 1;
  }
}

// Steps that the last plan did not reach start as random vertices, which need no passes to be fair.
void Ascent::start(const Situation& situation, MatrixView carried) {
  horizon_ = inherited_ = carried.cols();
  while (inherited_ > 0 && carried.col(inherited_ - 1).isZero(0)) --inherited_;
  position_.leftCols(inherited_) = carried.leftCols(inherited_);
  situation.domain.follow(situation.previous);
  phase_ = situation.learner.steps() % hold_;
  for (Index h = inherited_; h < horizon_; ++h) draw_position(situation, h);
  velocity_.leftCols(horizon_).setZero();
  agilities_.leftCols(horizon_).colwise() = agility_;
  for (Index h = 0; h < horizon_; ++h) scales_.col(h) = agility_.cwiseProduct(half_width_);
  has_moved_ = false;
}

void Ascent::draw_position(const Situation& situation, Index h) {
  auto position = position_.col(h);
  if (h > 0 && continues_level(h)) {
    position = position_.col(h - 1);
    return;
  }
  if (hold_ > 1) {
    situation.domain.draw_uniform(situation.random, position);
  } else {
    situation.domain.draw_vertex(situation.random, position);
  }
  position = (position - center_)
                 .cwiseProduct(inverse_half_width_)
                 .cwiseMax(-1)
                 .cwiseMin(1)
                 .cwiseProduct(agility_);
}

// The steps of a level get their mean gradient, and one heat. A level that has begun stays.
void Ascent::tie_held_steps(Matrix& gradient) {
  for (Index first = 0, count = 0; first < horizon_; first += count) {
    count = std::min(hold_ - (phase_ + first) % hold_, horizon_ - first);
    const double freedom = continues_level(first) ? 0 : 1;
    for (Index i = 0; i < gradient.rows(); ++i) {
      auto steps = gradient.row(i).segment(first, count);
      steps.setConstant(freedom * steps.mean());
    }
    heats_.middleCols(first, count).setConstant(freedom * heats_(0, first));
  }
}

void Ascent::scatter(Random& random, Index horizon) {
  horizon_ = horizon;
  for (double& entry : position_.leftCols(horizon).reshaped()) entry = random.coin() ? 1 : -1;
}

// Heat shakes a stimulus, and takes out the part of the gradient that only says "larger", which
// holds for its opposite too.
bool Ascent::move(Matrix& gradient, double left, Random& random) {
  const Index c = center_.size();
  const auto entries = [&](auto& matrix) {
    return Eigen::Map<Eigen::ArrayXd>(matrix.data(), c * horizon_);
  };
  const double per_step = 1 / static_cast<double>(std::min(horizon_, kCoolingSteps * hold_));
  for (Index h = 0; h < horizon_; ++h) {
    const double by_place = std::min((static_cast<double>(h) + left) * per_step, 1.0);
    heats_.col(h).setConstant(h < inherited_ ? by_place : std::max(by_place, left));
  }
  if (hold_ > 1) tie_held_steps(gradient);
  const auto heat = entries(heats_);
  auto position = entries(position_);
  auto velocity = entries(velocity_);
  auto direction = entries(gradient);
  direction *= entries(scales_);
  const double outward = (direction * position).sum() / position.square().sum();
  if (outward > 0) direction -= outward * heat * position;
  const double typical = std::sqrt(direction.square().mean());
  if (!(typical > 1e-150 && typical < kInfinity)) return false;
  if (!has_moved_ && hold_ == 1) {  // the random vertices were only the fallback
    position.tail(c * (horizon_ - inherited_)) *= kUndecided;
    direction.tail(c * (horizon_ - inherited_)).setZero();
    has_moved_ = true;
  }
  draw_shakes(random, direction.size(), shakes_.data());
  for (Index j = c; hold_ > 1 && j < direction.size(); ++j) {
    if (continues_level(j / c)) shakes_[j] = shakes_[j - c];
  }
  direction =
      entries(agilities_) * (kStride / typical * direction + kShaking * heat * entries(shakes_));
  velocity = (position + kMomentum * velocity + direction).max(-1.0).min(1.0) - position;
  position += velocity;
  return true;
}

void Ascent::settle_first(Index moves) {
  if (agility_.minCoeff() < 1) return;
  const double push = 1 + kMovesToSettle / static_cast<double>(moves);
  position_.col(0) = (push * position_.col(0)).cwiseMax(-1).cwiseMin(1);
}

void Ascent::project(const Situation& situation, MatrixRef plan) const {
  Domain& domain = situation.domain;
  domain.follow(situation.previous);
  for (Index h = 0; h < plan.cols(); ++h) {
    plan.col(h) = center_ + half_width_.cwiseProduct(position_.col(h));
    domain.project_roughly(plan.col(h));
    domain.follow(plan.col(h));
  }
}

void Ascent::locate(MatrixView plan, MatrixRef positions) const {
  for (Index h = 0; h < plan.cols(); ++h) {
    positions.col(h) = (plan.col(h) - center_).cwiseProduct(inverse_half_width_);
  }
}

}  // namespace dopt
