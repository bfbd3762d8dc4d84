// Where everything stands in the state z = [1 if intercept; r oldest..newest; u oldest..newest].
// The regressor x = φ(z) begins with z. Only model/ knows these offsets, and the beliefs whose
// priors are stated lag by lag. All else goes through Dynamics.
#pragma once

#include "dopt/base/types.hpp"

namespace dopt {

// The lags of the responses, or of the inputs. Lag 0 is the newest.
struct LagBlock {
  Index start;
  Index channels;
  Index lags;
  Index delay;  // of lag 0, in steps

  Index size() const { return lags * channels; }
  Index end() const { return start + size(); }
  Index column(Index channel, Index lag = 0) const {
    return end() - (lag + 1) * channels + channel;
  }
  bool holds(Index j) const { return j >= start && j < end(); }
  Index lag_at(Index j) const { return (end() - 1 - j) / channels; }
  Index channel_at(Index j) const { return (j - start) % channels; }

  // The entries of z or x at all lags, and at the newest.
  template <class Values>
  auto in(Values&& z) const {
    return z.segment(start, size());
  }
  template <class Values>
  auto newest_in(Values&& z) const {
    return z.segment(end() - channels, channels);
  }
};

// A row of the table of x's columns.
struct Column {
  enum Role { kConstant, kResponse, kInput, kFeature } role;
  Index channel;  // or the feature's number
  Index age;      // in steps before the response that it acts on
};

}  // namespace dopt
