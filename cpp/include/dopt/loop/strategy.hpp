// How the next stimulus is chosen.
#pragma once

#include "dopt/domains/domain.hpp"
#include "dopt/loop/chance_constraints.hpp"
#include "dopt/loop/objective.hpp"

namespace dopt {

struct Situation {
  const Learner& learner;
  const Vector& previous;  // the stimulus last delivered, or under feedback the last asked
  Objective& objective;
  Domain& domain;  // already narrowed to what may follow `previous`
  Random& random;
  bool guessing;  // the history was imagined by a posterior that cannot predict it
  const ChanceConstraints* constraints = nullptr;  // if the responses have limits
};

class Strategy {
 public:
  virtual ~Strategy() = default;

  // Called once, before any step, with the learner of all later calls.
  virtual void prepare(const Learner& /*learner*/, const Domain& /*domain*/) {}
  // Writes a point of the domain to u. Returns its optimality gap, or NaN if it has none.
  virtual double choose(const Situation& situation, VectorRef u) = 0;
  // Called after every step, and `observe` after those that were not imagined.
  virtual void advance(const Learner& /*learner*/, Status /*status*/) {}
  virtual void observe(const Domain& /*domain*/, VectorView /*stimulus*/, Status /*status*/) {}
  virtual bool is_slow() const { return false; }
  // What can mislead it, and is then made up for by random stimuli.
  struct Hazards {
    bool misfit = false;
    bool saturation = false;
  };
  virtual Hazards hazards() const { return {}; }

  // What is carried from one step to the next.
  virtual void save(Snapshot& /*snapshot*/) const {}
  virtual void restore(const Snapshot& /*snapshot*/) {}
};

enum class Rule { maximize, minimize, zero, uniform, vertex };

// One rule for the first `tau` steps and another after: the paper's strategies and the baselines.
class GreedyStrategy final : public Strategy {
 public:
  GreedyStrategy(Index n_inputs, Rule first, Index tau, Rule then, const Effort& effort = {})
      : first_(first),
        tau_(tau),
        then_(then),
        effort_(effort),
        solution_(n_inputs),
        tilted_b_(n_inputs) {}
  GreedyStrategy(Index n_inputs, Rule rule) : GreedyStrategy(n_inputs, rule, 0, rule) {}

  void prepare(const Learner& learner, const Domain& domain) override;
  double choose(const Situation& situation, VectorRef u) override;
  Hazards hazards() const override { return {then_ == Rule::maximize, false}; }

 private:
  Quadratic tilted(const Situation& situation);

  Rule first_;
  Index tau_;
  Rule then_;
  Effort effort_;
  Solution solution_;
  Vector tilted_b_;
};

}  // namespace dopt
