// The squared error of the frequency response, averaged over a band. With x the regressor under a
// unit sinusoid on one input, W is the mean of Σ tr(H V H*) Re(x x*). Stability is not needed.
#pragma once

#include "dopt/goals/goal.hpp"
#include "dopt/model/frequency_responder.hpp"

namespace dopt {

class BandGoal final : public Goal {
 public:
  // In cycles a step.
  BandGoal(const Model& model, double low, double high);
  std::unique_ptr<Goal> clone() const override { return std::make_unique<BandGoal>(*this); }

  Index span() const override;
  double distance(MatrixView weights, MatrixView other) override;

 private:
  static constexpr Index kFrequencies = 128;  // the midpoints of equal parts of the band

  double frequency(Index k) const;
  Index slices() const override { return 2 * kFrequencies; }
  Index cost_of(Index slice) const override;
  void run(Index slice) override;
  double noise_power() const;

  double low_;
  double high_;
  FrequencyResponder responder_;
  FrequencyResponder other_responder_;
  Vector real_;
  Vector imaginary_;
};

}  // namespace dopt
