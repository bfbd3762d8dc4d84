#include "dopt/mapping/ensemble_design.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr double kRandomness = 1;  // in Gumbel deviates of a log score; less confounds neighbours
constexpr Index kSelections = 3;   // each of which scores the cells beside the last one's ensemble
constexpr Index kCellsPerLit = 4;  // at the least, since cells that are always lit are confounded
constexpr double kFarOutside = 1e9;   // from there, the nearest point of a domain maximises a score
constexpr double kLeastScore = 1e-6;  // of the best, which still is far outside

}  // namespace

void EnsembleDesign::prepare(const Learner& learner, const Domain& domain) {
  belief_ = dynamic_cast<const SynapticBelief*>(&learner.belief());
  if (belief_ == nullptr) fail("ensembles are designed for likelihood='synaptic'");
  gains_.setZero(belief_->n_outputs(), domain.size());
  noises_ = gains_;
  quiet_.setZero(gains_.rows());
  luck_.setZero(domain.size());
  scores_ = ranked_ = luck_;
}

// g = P (1 - P) μ², for a weight of μ if it is present. Recent flashes have taken some of that.
void EnsembleDesign::weigh_cells() {
  for (Index i = 0; i < gains_.rows(); ++i) {
    const SynapseSampler& target = belief_->targets().data()[i];
    const auto p = target.means.probability.array();
    const auto mean = target.means.weight.array();
    const auto present = (mean / p.max(1e-100)).square();
    quiet_[i] = target.means.noise;
    gains_.row(i) = p * (1 - p) * present /
                    (1 + target.recent_flashes.array() * present / (4 * quiet_[i])).square();
    noises_.row(i) = (1 + target.means.variability) * target.means.square.array() - mean.square();
  }
}

// An ensemble is worth Σ G / V over the targets, where G = Σ g and V = v + Σ h over its cells. A
// cell's score is the slope of that. Every cell is lit once before any is judged.
double EnsembleDesign::choose(const Situation& situation, VectorRef u) {
  weigh_cells();
  for (double& luck : luck_)
    luck = std::pow(-std::log(std::max(situation.random.uniform(), 1e-300)), -kRandomness);
  u.setZero();
  for (Index pass = 0; pass < kSelections; ++pass) {
    ranked_ = (u.array() > 0).cast<double>();
    scores_.setZero();
    for (Index i = 0; i < gains_.rows(); ++i) {
      const double variance = quiet_[i] + noises_.row(i).dot(ranked_);
      const double worth = gains_.row(i).dot(ranked_) / variance;
      scores_ += (gains_.row(i) - worth * noises_.row(i)) / variance;
    }
    select(situation.domain, u);
  }
  return kNaN;
}

void EnsembleDesign::select(Domain& domain, VectorRef u) {
  const double best = std::max(scores_.maxCoeff(), 1e-100);
  for (Index j = 0; j < u.size(); ++j) {
    const bool is_new = belief_->trials().flashes(j).empty() && gains_.col(j).sum() > 0;
    scores_[j] = is_new ? 1e3 * luck_[j] : scores_[j] / best * luck_[j];
    if (!(domain.upper()[j] > 0)) scores_[j] = 0;
  }
  ranked_ = scores_;
  const auto last = ranked_.begin() + (u.size() - 1) / kCellsPerLit;
  std::nth_element(ranked_.begin(), last, ranked_.end(), std::greater<>());
  const double top = domain.upper().maxCoeff();
  for (Index j = 0; j < u.size(); ++j) {
    const bool is_wanted = scores_[j] > 0 && scores_[j] >= *last;
    u[j] = is_wanted
               ? kFarOutside * std::max(scores_[j], kLeastScore) * top * (top / domain.upper()[j])
               : 0;
  }
  domain.project(u);
}

}  // namespace dopt
