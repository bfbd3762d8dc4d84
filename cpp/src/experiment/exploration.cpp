#include "dopt/experiment/exploration.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/units/unit_belief.hpp"

namespace dopt {
namespace {

// On distorted circuits design still wins up to the first lack of fit, and loses from the second.
constexpr double kHarmlessMisfit = 0.015;
constexpr double kHarmfulMisfit = 0.035;

class Exploration : public Strategy {
 public:
  explicit Exploration(std::unique_ptr<Strategy> design) : design_(std::move(design)) {}

  void prepare(const Learner& learner, const Domain& domain) final {
    design_->prepare(learner, domain);
  }
  double choose(const Situation& situation, VectorRef u) final {
    const double chance = share();
    if (chance <= 0 || situation.random.uniform() >= chance) return design_->choose(situation, u);
    draw(situation.domain, situation.random, u);
    return kNaN;
  }
  void advance(const Learner& learner, Status status) final { design_->advance(learner, status); }
  void observe(const Domain& domain, VectorView stimulus, Status status) final {
    design_->observe(domain, stimulus, status);
    notice(domain, stimulus, status);
  }
  bool is_slow() const final { return design_->is_slow(); }
  void save(Snapshot& snapshot) const override { design_->save(snapshot); }
  void restore(const Snapshot& snapshot) override { design_->restore(snapshot); }

 private:
  virtual double share() = 0;
  virtual void draw(Domain& domain, Random& random, VectorRef u) const = 0;
  virtual void notice(const Domain& domain, VectorView stimulus, Status status) = 0;

  std::unique_ptr<Strategy> design_;
};

// Design ties each stimulus to the other stimuli and to the state. What the model misses of a
// unit's own response is then put down to its neighbours, as false edges that more data only
// confirm. So are detours through unrecorded cells, on which design would spend its light.
// Random stimuli have no such ties.
class Hedge final : public Exploration {
 public:
  Hedge(std::unique_ptr<Strategy> design, const UnitBelief& belief)
      : Exploration(std::move(design)), belief_(belief) {}

 private:
  double share() override {
    if (has_news_) share_ = std::max(hedged_share(belief_.lack_of_fit()), belief_.confounding());
    has_news_ = false;
    return share_;
  }
  void draw(Domain& domain, Random& random, VectorRef u) const override {
    domain.draw_vertex(random, u);
  }
  void notice(const Domain& /*domain*/, VectorView /*stimulus*/, Status /*status*/) override {
    has_news_ = true;
  }

  const UnitBelief& belief_;
  double share_ = 0;
  bool has_news_ = true;  // imagined steps fit perfectly, so they must not lower the share
};

// A response on the edge of g's range teaches nothing, so the posterior cannot warn the next plan
// away from it. The drive may be too strong or too weak, so the random stimuli are of all sizes,
// but mostly of one that worked.
class SaturationEscape final : public Exploration {
 public:
  using Exploration::Exploration;

  void save(Snapshot& snapshot) const override {
    Exploration::save(snapshot);
    snapshot.put_number("carried.edge_share", edge_share_);
    snapshot.put_number("carried.working_size", working_size_);
  }
  void restore(const Snapshot& snapshot) override {
    Exploration::restore(snapshot);
    edge_share_ = snapshot.number("carried.edge_share");
    working_size_ = snapshot.number("carried.working_size");
  }

 private:
  static constexpr double kRecentSteps = 10;       // over which the share on the edge is taken
  static constexpr double kToleratedShare = 0.25;  // of steps on the edge, which bold design has
  static constexpr double kOctaves = 12;           // of sizes below the full one that are tried

  static double rest_of(const Domain& domain, Index channel) {
    return std::clamp(0.0, domain.lower()[channel], domain.upper()[channel]);
  }
  double share() override { return std::min(3 * (edge_share_ - kToleratedShare), 0.9); }
  void draw(Domain& domain, Random& random, VectorRef u) const override {
    const double pick = random.uniform();
    double size = 1;
    if (pick < 0.6 && working_size_ > 0) {
      size = std::min(1.5 * working_size_, 1.0);
    } else if (pick < 0.8) {
      size = std::exp2(-kOctaves * random.uniform());
    }
    domain.draw_uniform(random, u);
    for (Index i = 0; i < u.size(); ++i) u[i] += (1 - size) * (rest_of(domain, i) - u[i]);
    domain.project(u);
  }
  void notice(const Domain& domain, VectorView stimulus, Status status) override {
    if (status != Status::used && status != Status::on_edge) return;
    edge_share_ += ((status == Status::on_edge ? 1 : 0) - edge_share_) / kRecentSteps;
    if (status == Status::on_edge) return;
    working_size_ /= 2;
    for (Index i = 0; i < stimulus.size(); ++i) {
      const double rest = rest_of(domain, i);
      const double range = std::max(domain.upper()[i] - rest, rest - domain.lower()[i]);
      const double distance = std::min(std::abs(stimulus[i] - rest), range);
      if (range > 0) working_size_ = std::max(working_size_, distance / range);
    }
  }

  double edge_share_ = 0;    // of the recent steps
  double working_size_ = 0;  // of the recent stimuli that were learned from; 1 is the full range
};

}  // namespace

double hedged_share(double lack_of_fit) {
  return std::clamp((lack_of_fit - kHarmlessMisfit) / (kHarmfulMisfit - kHarmlessMisfit), 0.0, 1.0);
}

std::unique_ptr<Strategy> with_exploration(std::unique_ptr<Strategy> design, const Belief& belief) {
  const Strategy::Hazards hazards = design->hazards();
  if (hazards.saturation) design = std::make_unique<SaturationEscape>(std::move(design));
  const auto* units = dynamic_cast<const UnitBelief*>(&belief);  // which alone measures its misfit
  if (hazards.misfit && units != nullptr)
    design = std::make_unique<Hedge>(std::move(design), *units);
  return design;
}

}  // namespace dopt
