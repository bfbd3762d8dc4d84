#include "dopt/units/round.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace dopt {
namespace {

constexpr int kMostNewtonSteps = 100;  // these only bound the work where there is no maximum
constexpr int kMostBfgsSteps = 60;
constexpr double kCostlyExpansion = 6;  // in passes for the slopes: beyond, BFGS saves time
// A pass for several units finds all of G, and one for a single unit only its working set's part.
constexpr Index kWidestOverSet = 8;

// Maximises one unit's log posterior from its slopes alone (Nocedal and Wright 2006, chapter 6).
// The unit's covariance serves as the inverse Hessian, so it needs a refit afterwards.
class Bfgs {
 public:
  explicit Bfgs(Unit& unit)
      : unit_(&unit),
        slope_(Vector::Zero(simd::padded(unit.size))),
        step_(slope_),
        fall_(slope_),
        product_(slope_) {}

  bool is_done() const { return is_done_; }
  // Where it wants the next slope. Both are over all regressors.
  void copy_trial(VectorRef out) const {
    unit_->copy_mean(out);
    for (Index k = 0; k < unit_->size; ++k) out[unit_->columns[k]] += step_[k];
  }
  void take(const Vector& slope) {
    for (Index k = 0; k < unit_->size; ++k) fall_[k] = slope_[k] - slope[unit_->columns[k]];
    const double promised = dot(slope_, step_);
    const double curvature = dot(fall_, step_);
    if (promised > 0 && !(curvature < 1.8 * promised)) {  // it went far past the top of its line
      step_ *= curvature < 10 * promised ? promised / curvature : 0.1;
      return;
    }
    add(unit_->mean.data(), 1, step_);
    add(slope_.data(), -1, fall_);
    if (curvature > 0) update(curvature);
    multiply(slope_, step_);
    constexpr double kClose = Round::kFlatTolerance / 4;
    is_done_ = !(dot(slope_, step_) > kClose * kClose);
  }

 private:
  static double dot(const Vector& a, const Vector& b) {
    return simd::dot(a.data(), b.data(), a.size());
  }
  static void add(double* to, double factor, const Vector& a) {
    simd::add_scaled(to, factor, a.data(), a.size(), to);
  }
  void multiply(const Vector& a, Vector& out) {
    const Index n = unit_->size;
    simd::multiply(unit_->covariance().data(), a.size(), n, n, a.data(), out.data());
  }
  // Σ ← (I - s yᵀ / sᵀy) Σ (I - y sᵀ / sᵀy) + s sᵀ / sᵀy
  void update(double curvature) {
    multiply(fall_, product_);
    const double stretch = 1 + dot(fall_, product_) / curvature;
    for (Index k = 0; k < unit_->size; ++k) {
      double* column = &unit_->covariance()(0, k);
      add(column, (stretch * step_[k] - product_[k]) / curvature, step_);
      add(column, -step_[k] / curvature, product_);
    }
  }

  Unit* unit_;
  Vector slope_;    // at the unit's mean
  Vector step_;     // s
  Vector fall_;     // y, of the slope over the step
  Vector product_;  // Σ y
  bool is_done_ = false;
};

// Units that share their passes over the rows.
struct Group {
  const Round& round;
  Refit& refit;
  Expansions* expansions;  // or null
  Index first;
  Index count;
  Unit* units;

  double refit_each() const {
    if (expansions != nullptr) {
      Matrix means(round.evidence.model().n_regressors(), count);
      for (Index k = 0; k < count; ++k) units[k].copy_mean(means.col(k));
      expansions->expand(first, means);
    }
    double change = 0;
    for (Index k = 0; k < count; ++k) {
      const Index i = first + k;
      const Refit::Task task{i, round.evidence, round.wiring, round.damping};
      change = std::max(change, refit.run(task, units[k], expansions));
      if (round.report) round.report(1);
    }
    return change;
  }

  // Newton's method.
  double converge() const {
    const bool costly = expansions->slopes_per_expansion() > kCostlyExpansion;
    if (costly) share_curvature();
    double change = kInfinity;
    for (int step = 0; step < kMostNewtonSteps && change >= Round::kFlatTolerance; ++step) {
      if (costly) climb();
      change = refit_each();
    }
    return change;
  }

  // At constant rates, the units' G differ only by a factor, and BFGS can start from one of them.
  void share_curvature() const {
    const auto is_constant = [](const Unit& unit) { return (unit.mean.array() != 0).count() <= 1; };
    if (!std::all_of(units, units + count, is_constant)) return;
    Unit pilot = units[0];
    Group{round, refit, expansions, first, 1, &pilot}.refit_each();
    for (Index k = 0; k < count; ++k) {
      units[k].covariance() = pilot.covariance() * (units[k].noise / pilot.noise);
    }
  }

  void climb() const {
    std::vector<Bfgs> climbers;
    climbers.reserve(static_cast<std::size_t>(count));
    for (Index k = 0; k < count; ++k) climbers.emplace_back(units[k]);
    Vector trial = Vector::Zero(simd::padded(round.evidence.model().n_regressors()));
    Vector slope = trial;
    Matrix trials(trial.size(), count);
    for (int step = 0; step < kMostBfgsSteps; ++step) {
      for (Index k = 0; k < count; ++k) climbers.data()[k].copy_trial(trials.col(k));
      expansions->find_slopes(first, trials);
      bool all_done = true;
      for (Index k = 0; k < count; ++k) {
        Bfgs& climber = climbers.data()[k];
        if (climber.is_done()) continue;
        trial = trials.col(k);
        expansions->copy_slope(first + k, slope);
        round.evidence.add_slope(first + k, trial, slope);
        climber.take(slope);
        all_done = all_done && climber.is_done();
      }
      if (all_done) return;
    }
  }
};

}  // namespace

double Round::run(Refit& refit, Index first, Index count, Unit* units) const {
  const Index m = evidence.model().n_regressors();
  Index in_sets = 0;
  for (Index k = 0; k < count; ++k) in_sets += units[k].size;
  const bool shares_passes = evidence.is_expansion() && m * count <= kWidestOverSet * in_sets;
  if (!shares_passes) return Group{*this, refit, nullptr, first, count, units}.refit_each();
  Expansions expansions(evidence, count, [this] {
    if (report) report(0);
  });
  double change = 0;
  for (Index k = 0; k < count; k += expansions.most_units()) {
    const Index size = std::min(expansions.most_units(), count - k);
    const Group group{*this, refit, &expansions, first + k, size, units + k};
    change = std::max(change, thorough && wiring.is_flat() ? group.converge() : group.refit_each());
  }
  return change;
}

}  // namespace dopt
