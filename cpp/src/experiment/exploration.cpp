#include "dopt/experiment/exploration.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/units/unit_belief.hpp"

namespace dopt {
namespace {

constexpr Index kHold = 4;  // steps, in which a lit cell builds up most of its response

class Exploration : public Strategy {
 public:
  explicit Exploration(std::unique_ptr<Strategy> design) : design_(std::move(design)) {}

  void prepare(const Learner& learner, const Domain& domain) final {
    design_->prepare(learner, domain);
  }
  double choose(const Situation& situation, VectorRef u) final {
    return explores(situation, u) ? kNaN : design_->choose(situation, u);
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
  // Whether this step is left to chance, and then its stimulus.
  virtual bool explores(const Situation& situation, VectorRef u) = 0;
  virtual void notice(const Domain& domain, VectorView stimulus, Status status) = 0;

  std::unique_ptr<Strategy> design_;
};

// Design ties each stimulus to the other stimuli and to the state. What the model misses of a
// unit's own response is then put down to its neighbours, as false edges that more data only
// confirm. So are detours through unrecorded cells, on which design would spend its light.
// A round robin has no such ties. It is also played throughout a sparse map without dynamics, where
// design would keep lighting the same uncertain inputs together.
class Hedge final : public Exploration {
 public:
  Hedge(std::unique_ptr<Strategy> design, const UnitBelief& belief, std::uint64_t seed)
      : Exploration(std::move(design)),
        belief_(belief),
        seed_(static_cast<double>(Random(seed).bits() >> 12)) {}

  void save(Snapshot& snapshot) const override {
    Exploration::save(snapshot);
    snapshot.put_number("carried.shuffles", seed_);
  }
  void restore(const Snapshot& snapshot) override {
    Exploration::restore(snapshot);
    if (snapshot.has("carried.shuffles")) seed_ = snapshot.number("carried.shuffles");
    seed_ = std::clamp(seed_, 0.0, 0x1p53);
  }

 private:
  bool explores(const Situation& situation, VectorRef u) override {
    const bool is_static = belief_.model().unit_lags == 0;
    if (has_news_) {
      gives_way_ = belief_.is_curved() || belief_.is_confounded() ||
                   (is_static && belief_.wiring().is_sparse());
    }
    has_news_ = false;
    if (!gives_way_) return false;
    const Turn turn{static_cast<std::uint64_t>(seed_), situation.learner.steps(),
                    is_static ? 1 : kHold};
    situation.domain.deal(turn, situation.random, u);
    return true;
  }
  void notice(const Domain& /*domain*/, VectorView /*stimulus*/, Status /*status*/) override {
    has_news_ = true;
  }

  const UnitBelief& belief_;
  double seed_;  // a whole number
  bool gives_way_ = false;
  bool has_news_ = true;  // imagined steps fit perfectly, so they must not clear the alarm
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
  bool explores(const Situation& situation, VectorRef u) override {
    const double share = std::min(3 * (edge_share_ - kToleratedShare), 0.9);
    if (share <= 0 || situation.random.uniform() >= share) return false;
    draw(situation.domain, situation.random, u);
    return true;
  }
  void draw(Domain& domain, Random& random, VectorRef u) const {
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

std::unique_ptr<Strategy> with_exploration(std::unique_ptr<Strategy> design, const Belief& belief,
                                           std::uint64_t seed) {
  const Strategy::Hazards hazards = design->hazards();
  if (hazards.saturation) design = std::make_unique<SaturationEscape>(std::move(design));
  const auto* units = dynamic_cast<const UnitBelief*>(&belief);  // which alone measures its misfit
  if (hazards.misfit && units != nullptr)
    design = std::make_unique<Hedge>(std::move(design), *units, seed);
  return design;
}

}  // namespace dopt
