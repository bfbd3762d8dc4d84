// The range of each regressor over the rows that were learned. Features can run away outside it,
// so a model with features is simulated only so far beyond. A model without has none.
#pragma once

#include <algorithm>

#include "dopt/base/snapshot.hpp"
#include "dopt/model/model.hpp"

namespace dopt {

class Extent {
 public:
  Extent() = default;
  explicit Extent(const Model& model)
      : responses_(model.responses()),
        low_(Vector::Constant(model.features ? model.n_regressors() : 0, kUnseen)),
        high_(-low_) {}

  bool is_kept() const { return low_.size() > 0; }
  bool is_empty() const { return !is_kept() || low_[0] > high_[0]; }
  void add(VectorView x) {
    if (!is_kept()) return;
    low_ = low_.cwiseMin(x);
    high_ = high_.cwiseMax(x);
  }
  double middle(Index j) const { return (low_[j] + high_[j]) / 2; }
  double width(Index j) const { return std::max(high_[j] - low_[j], 0.0); }

  // Moves responses to within `margin` widths of those that were seen.
  void confine(VectorRef r, double margin) const {
    for (Index i = 0; !is_empty() && responses_.lags > 0 && i < responses_.channels; ++i) {
      const Index j = responses_.column(i);
      r[i] = std::clamp(r[i], low_[j] - margin * width(j), high_[j] + margin * width(j));
    }
  }

  // Whether a response in these regressors is over `margin` widths from the middle of those.
  bool is_left_by(MatrixView regressors, double margin) const {
    for (Index i = 0; !is_empty() && responses_.lags > 0 && i < responses_.channels; ++i) {
      const Index j = responses_.column(i);
      if (!((regressors.row(j).array() - middle(j)).abs().maxCoeff() <= margin * width(j)))
        return true;
    }
    return false;
  }

  void save(Snapshot& snapshot, const std::string& name) const {
    if (is_empty()) return;
    snapshot.put(name + ".low", low_);
    snapshot.put(name + ".high", high_);
  }
  void restore(const Snapshot& snapshot, const std::string& name) {
    low_.setConstant(kUnseen);
    high_ = -low_;
    if (!snapshot.has(name + ".low")) return;
    add(snapshot.vector(name + ".low", low_.size()));
    add(snapshot.vector(name + ".high", low_.size()));
  }

  // Without a goal, larger responses always seem to teach more, even where the features no longer
  // fit. So a plan then aims at the edge of what was seen, and the range grows by overshoot. A
  // forecast must not hide a runaway.
  static constexpr double kPlanMargin = 0.01;
  static constexpr double kGoalMargin = 0.25;
  static constexpr double kForecastMargin = 4;

 private:
  static constexpr double kUnseen = 1e300;  // finite, so that a file can hold it
  LagBlock responses_{};
  Vector low_;
  Vector high_;
};

}  // namespace dopt
