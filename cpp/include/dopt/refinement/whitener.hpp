// The causal map W from one output's noise to its innovations, exact across gaps.
//
// The noise is (white + drift) / (1 - Σ c[k]/z^k), where the drift is an AR(1) process. Its numbers
// are ln(-ln a) for the drift's pole a, ln q for the ratio q of the drift's innovation variance to
// the white part's, and then c. W is scaled to a determinant of one, so that the likelihood depends
// on the sum of squared innovations alone. The c need an unbroken past, so with them the first rows
// after each gap have no innovation.
#pragma once

#include <memory>

#include "dopt/base/types.hpp"

namespace dopt {

class Whitener {
 public:
  using Mask = Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

  // `used` has a row for each trial.
  Whitener(VectorView numbers, Mask used);
  std::shared_ptr<const Whitener> at(VectorView numbers) const {
    return std::make_shared<Whitener>(numbers, used_);
  }

  // Of signals as in signals.hpp; zero where nothing was used.
  Rows whiten(RowsView signals) const;
  void whiten(const double* signals, Index count, double* out) const;  // which may be in place
  Vector transposed(VectorView innovations) const;

  const Vector& numbers() const { return numbers_; }
  Index size() const { return scale_.size(); }
  Index count() const { return count_; }               // of the innovations
  double white_share() const { return white_share_; }  // of their variance

 private:
  template <Index Count>
  void remove_drift(const double* signals, Index count, double* out) const;

  Vector numbers_;
  Mask used_;
  // With x the Kalman filter's forecast of the drift, e = scale (v - x) and x ← keep x + feed v.
  Vector scale_;
  Vector keep_;
  Vector feed_;
  Vector counted_;  // 1 where there is an innovation
  Index count_ = 0;
  double white_share_ = 1;
};

}  // namespace dopt
