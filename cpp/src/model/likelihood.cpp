#include "dopt/model/likelihood.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

// By inversion, with the counts taken outwards from the mode, so it costs about √rate.
double draw_poisson(Random& random, double rate) {
  const double mode = std::floor(rate);
  double log_mass = -rate;  // of the mode: directly, or by Stirling's series
  if (mode < 30) {
    for (int k = 1; k <= mode; ++k) log_mass += std::log(rate / k);
  } else {
    const double series = (1 - (1 - 2 / (7 * mode * mode)) / (30 * mode * mode)) / (12 * mode);
    log_mass = mode - rate + mode * std::log1p((rate - mode) / mode) -
               std::log(2 * kPi * mode) / 2 - series;
  }
  double below = std::exp(log_mass);
  double above = below;
  double left = random.uniform() - below;
  for (Index k = 1; left >= 0 && above > 1e-30; ++k) {
    const auto distance = static_cast<double>(k);
    above *= rate / (mode + distance);
    left -= above;
    if (left < 0) return mode + distance;
    below *= distance <= mode ? (mode - distance + 1) / rate : 0;
    left -= below;
    if (left < 0) return mode - distance;
  }
  return mode;
}

void expand_one(const Likelihood& likelihood, Link link, Likelihood::Batch& batch, Index t) {
  Likelihood::Expansion found{0, 0};
  if (std::isfinite(batch.outputs[t])) {
    found = likelihood.expand(link, batch.outputs[t], batch.drives[t], 1);
  }
  batch.weights[t] = found.weight;
  batch.pulls[t] = found.pull;
}

class Poisson final : public Likelihood {
 public:
  void check_link(const Nonlinearity& g) const override {
    if (!g.gives_rates())
      fail("counts need the nonlinearity exp or softplus, with a lower edge of 0");
  }
  Index read(const Nonlinearity& /*g*/, VectorView r, bool predicted, VectorRef y) const override {
    for (Index i = 0; i < r.size(); ++i) {
      const bool whole = predicted || r[i] == std::floor(r[i]);
      if (!std::isnan(r[i]) && !(whole && r[i] >= 0 && r[i] <= 0x1p53)) return i;
    }
    y = r;
    return -1;
  }
  const char* possible() const override {
    return "a count (0, 1, 2, ...) under likelihood='poisson'";
  }

  void draw_noise(Random& /*random*/, VectorRef /*normals*/) const override {}
  void draw_responses(Random& random, VectorRef r, VectorRef noise) const override {
    for (Index i = 0; i < r.size(); ++i) {
      const double count = draw_poisson(random, r[i]);
      noise[i] = count - r[i];
      r[i] = count;
    }
  }
  double largest_response() const override { return 1e9; }

  // Fisher scoring. Beyond any rate that the count leaves plausible the expansion stays where it
  // was, so that a wild estimate comes back in one step and nothing overflows.
  Expansion expand(Link link, double count, double drive, double /*noise*/) const override {
    Nonlinearity::Rate rate = link.g.rate_at(link.unit, drive);
    if (!(rate.value <= implausible(count))) {
      drive = drive_at(link, implausible(count));
      rate = link.g.rate_at(link.unit, drive);
    }
    return expand_about(rate, count, drive);
  }
  void expand_all(Link link, Batch& batch) const override {
    double rates[Batch::kMost];
    double log_slopes[Batch::kMost];
    link.g.rates_at(link.unit, Batch::kMost, batch.drives, rates, log_slopes);
    for (Index t = 0; t < Batch::kMost; ++t) {
      const Expansion found =
          expand_about({rates[t], log_slopes[t]}, batch.outputs[t], batch.drives[t]);
      batch.weights[t] = found.weight;
      batch.pulls[t] = found.pull;
    }
    for (Index t = 0; t < batch.size; ++t) {
      if (!(rates[t] <= implausible(batch.outputs[t]))) expand_one(*this, link, batch, t);
    }
  }
  bool is_quadratic() const override { return false; }
  Expansion expand_at_mode(Link link, double count, double predicted, double variance,
                           double noise) const override {
    Expansion found{};
    double about = predicted;
    for (int iteration = 0; iteration < 30; ++iteration) {
      found = expand(link, count, about, noise);
      const double mode = (predicted + variance * found.pull) / (1 + variance * found.weight);
      if (std::abs(mode - about) < 1e-3 * link.g.responsive(link.unit).width) break;
      about = mode;
    }
    return found;
  }
  double mean_at(Link link, double drive) const override {
    return link.g.rate_at(link.unit, drive).value;
  }
  double drive_at(Link link, double mean) const override {
    return link.g.drive_at(link.unit, mean);
  }
  double ceiling(double highest) const override { return 2 * std::max(highest, 0.0) + 2; }

  // A count is its own unit, and moves a drive by the width of the nonlinearity's bend.
  Scale drive_scale(Link link, const Scale& counts) const override {
    const double width = link.g.responsive(link.unit).width / 2;
    return {0, std::max(width, drive_at(link, counts.level + 1) / 8)};
  }
  double least_scale() const override { return 1; }

 private:
  static double implausible(double count) { return 20 * (count + 1); }
  static Expansion expand_about(Nonlinearity::Rate rate, double count, double drive) {
    const double weight = rate.value * rate.log_slope * rate.log_slope;
    return {weight, weight * drive + (count - rate.value) * rate.log_slope};
  }
};

// SynapticBelief learns under it. A weight is the mean effect, so a success gives more than that.
class Synaptic final : public Likelihood {
 public:
  void draw_release(Random& random, RowsView gains, VectorView u, VectorRef noise) const override {
    constexpr double kRelease = 0.75;  // the probability, which is typical of strong synapses
    for (Index j = 0; j < u.size(); ++j) {
      for (Index i = 0; i < noise.size() && u[j] != 0; ++i)
        noise[i] += gains(i, j) * u[j] * (random.uniform() < kRelease ? 1 / kRelease - 1 : -1);
    }
  }
};

const Likelihood kGaussian{};
const Synaptic kSynaptic{};
const Poisson kPoisson{};

}  // namespace

const Likelihood* const Likelihood::gaussian = &kGaussian;
const Likelihood* const Likelihood::poisson = &kPoisson;
const Likelihood* const Likelihood::synaptic = &kSynaptic;

void Likelihood::expand_all(Link link, Batch& batch) const {
  for (Index t = 0; t < batch.size; ++t) expand_one(*this, link, batch, t);
}

double Likelihood::largest_response() const { return kLargestValue; }

}  // namespace dopt
