#include "dopt/model/nonlinearity.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

// tanh z = 1 - 2 / (e^2z + 1), and its Taylor series where that would cancel.
simd::Pack tanh_of(simd::Pack z) {
  using namespace simd;
  const Pack grown = exp(min(add(z, z), splat(100)));
  const Pack far = sub(splat(1), div(splat(2), add(grown, splat(1))));
  const Pack square = mul(z, z);
  Pack series = splat(21844. / 6081075);
  for (const double term : {-1382. / 155925, 62. / 2835, -17. / 315, 2. / 15, -1. / 3, 1.}) {
    series = fma(series, square, splat(term));
  }
  return if_less(square, splat(0.01), mul(z, series), far);
}

Vector padded_copy(VectorView values, double padding) {
  Vector out = Vector::Constant(simd::padded(values.size()), padding);
  out.head(values.size()) = values;
  return out;
}

double in_single_precision(double value) {
  return std::abs(value) < std::numeric_limits<float>::max() ? static_cast<float>(value) : value;
}

double softplus(double z) { return std::max(z, 0.0) + std::log1p(std::exp(-std::abs(z))); }

bool is_sigmoid(Curve curve) { return curve == Curve::tanh || curve == Curve::logistic; }
bool is_linear(Curve curve) { return curve == Curve::identity || curve == Curve::leaky_relu; }

double natural_lower(Curve curve) {
  if (is_linear(curve)) return -kInfinity;
  return curve == Curve::tanh ? -1 : 0;
}

}  // namespace

Nonlinearity::Nonlinearity(VectorView lower, VectorView upper) : lower_(lower), upper_(upper) {
  check_size("upper", upper.size(), lower.size());
  if (!(lower.array() < upper.array()).all()) fail("lower must be below upper");
}

Vector Nonlinearity::drives_of_limits(VectorView limits, double side) const {
  Vector probes[] = {Vector(size()), Vector(size())};
  forward(Vector::Zero(size()), probes[0]);
  forward(Vector::Ones(size()), probes[1]);
  const auto within = limits.array() > lower().array() && limits.array() < upper().array();
  Vector drives(size());
  inverse(Vector(within.select(limits, probes[0])), drives);
  for (Index i = 0; i < drives.size(); ++i) {
    if (within[i] && !std::isnan(drives[i])) continue;
    drives[i] = (probes[1][i] >= probes[0][i] ? side : -side) * kInfinity;
  }
  return drives;
}

void Nonlinearity::slope(VectorView y, VectorView r, VectorRef out) const {
  const Vector step = 1e-6 * y.cwiseAbs().cwiseMax(1e-2);
  forward(y + step, out);
  out = (out - r).cwiseQuotient(step);
}

void Nonlinearity::rates_at(Index unit, Index count, const double* y, double* values,
                            double* log_slopes) const {
  for (Index t = 0; t < count; ++t) {
    const Rate rate = rate_at(unit, y[t]);
    values[t] = rate.value;
    log_slopes[t] = rate.log_slope;
  }
}

StandardNonlinearity::StandardNonlinearity(Curve curve, Index n_units)
    : StandardNonlinearity(curve, Vector::Ones(n_units),
                           Vector::Constant(n_units, natural_lower(curve)),
                           Vector::Constant(n_units, is_sigmoid(curve) ? 1 : kInfinity), 0.01) {}

StandardNonlinearity::StandardNonlinearity(Curve curve, VectorView gain, VectorView lower,
                                           VectorView upper, double leak)
    : Nonlinearity(lower, upper),
      curve_(curve),
      gain_(padded_copy(gain, 1)),
      low_(padded_copy(lower, 0)),
      high_(padded_copy(upper, 1)),
      single_low_(lower.unaryExpr(&in_single_precision)),
      single_high_(upper.unaryExpr(&in_single_precision)),
      leak_(leak) {
  check_size("gain", gain.size(), size());
  check_values("gain", gain);
  if (!(gain.array() > 0).all() || !(leak > 0)) fail("gain and leak must be positive");
  if (!is_linear(curve)) check_values("lower", lower);
  if (is_sigmoid(curve)) check_values("upper", upper);
}

void StandardNonlinearity::forward_sigmoid(const double* y, Index first, double* r) const {
  using namespace simd;
  const Pack z = mul(load(y), load(&gain_[first]));
  const Pack low = load(&low_[first]);
  const Pack high = load(&high_[first]);
  const Pack span = sub(high, low);
  const Pack half = splat(0.5);
  if (curve_ == Curve::tanh) {
    // Where tanh rounds to ±1 the response is the edge itself, however the range rounds.
    const Pack unit = tanh_of(z);
    const Pack inside = fma(mul(half, span), unit, mul(half, add(low, high)));
    const Pack clamped = min(max(inside, low), high);
    store(r, if_less(splat(-1), unit, if_less(unit, splat(1), clamped, high), low));
  } else {
    const Pack divisor = add(splat(1), exp(min(sub(splat(0), z), splat(700))));
    const Pack inside = if_less(z, splat(-700), low, add(low, div(span, divisor)));
    store(r, if_less(splat(1), divisor, min(inside, high), high));
  }
}

void StandardNonlinearity::forward(VectorView y, VectorRef r) const {
  if (curve_ == Curve::identity) {
    r = y;
  } else if (is_sigmoid(curve_)) {
    Index i = 0;
    for (; i + simd::kLanes <= y.size(); i += simd::kLanes) forward_sigmoid(y.data() + i, i, &r[i]);
    if (i == y.size()) return;
    double rest[simd::kLanes] = {};
    std::copy(y.data() + i, y.data() + y.size(), rest);
    forward_sigmoid(rest, i, rest);
    std::copy_n(rest, y.size() - i, &r[i]);
  } else {
    for (Index i = 0; i < size(); ++i) {
      const double z = gain_[i] * y[i];
      if (curve_ == Curve::leaky_relu) {
        r[i] = z < 0 ? leak_ * z : z;
      } else if (curve_ == Curve::exp) {
        r[i] = low_[i] + std::exp(z);
      } else {
        r[i] = low_[i] + softplus(z);
      }
    }
  }
}

// Returns z. Each form measures r from the nearest edge, so it is infinite exactly on one.
double StandardNonlinearity::invert(Index unit, double r) const {
  const double above = r == single_low_[unit] ? 0 : r - low_[unit];
  const double below = r == single_high_[unit] ? 0 : high_[unit] - r;
  if (above < 0 || below < 0) return kNaN;
  switch (curve_) {
    case Curve::tanh: {
      const double offset = r - (low_[unit] + high_[unit]) / 2;
      return std::copysign(0.5 * std::log1p(2 * std::abs(offset) / std::min(above, below)), offset);
    }
    case Curve::logistic:
      return std::log(above / below);
    case Curve::softplus:
      return above + std::log(-std::expm1(-above));
    case Curve::exp:
      return std::log(above);
    default:
      return r < 0 ? r / leak_ : r;
  }
}

void StandardNonlinearity::inverse(VectorView r, VectorRef y) const {
  if (curve_ == Curve::identity) {
    y = r;
    return;
  }
  for (Index i = 0; i < size(); ++i) y[i] = invert(i, r[i]) / gain_[i];
}

void StandardNonlinearity::slope(VectorView y, VectorView r, VectorRef out) const {
  const Index n = out.size();
  const auto gain = gain_.head(n).array();
  const auto above = r.array() - low_.head(n).array();
  switch (curve_) {
    case Curve::identity:
      out.setOnes();
      break;
    case Curve::softplus:
      out = gain * (1 - (-above).exp());
      break;
    case Curve::exp:
      out = gain * above;
      break;
    case Curve::leaky_relu:
      out = (y.array() < 0).select(leak_ * gain, gain);
      break;
    default:
      out = (curve_ == Curve::tanh ? 2 : 1) * gain * above * (high_.head(n) - r).array() /
            (high_.head(n) - low_.head(n)).array();
  }
}

bool StandardNonlinearity::gives_rates() const {
  return (curve_ == Curve::exp || curve_ == Curve::softplus) && lower().isZero(0);
}

Nonlinearity::Rate StandardNonlinearity::rate_at(Index unit, double y) const {
  const double z = gain_[unit] * y;
  if (curve_ == Curve::exp || z < -40) return {std::exp(z), gain_[unit]};
  const double rate = softplus(z);
  return {rate, -gain_[unit] * std::expm1(-rate) / rate};
}

void StandardNonlinearity::rates_at(Index unit, Index count, const double* y, double* values,
                                    double* log_slopes) const {
  using namespace simd;
  if (curve_ != Curve::exp) return Nonlinearity::rates_at(unit, count, y, values, log_slopes);
  const Pack gain = splat(gain_[unit]);
  for (Index t = 0; t < count; t += kLanes) {
    store(values + t, exp(mul(gain, load(y + t))));
    store(log_slopes + t, gain);
  }
}

// Saturation starts where the slope has fallen to about a hundredth.
Nonlinearity::Responsive StandardNonlinearity::responsive(Index unit) const {
  if (is_linear(curve_)) return {};
  const double width = (curve_ == Curve::tanh ? 1 : 2) / gain_[unit];
  return {-3 * width, is_sigmoid(curve_) ? 3 * width : kInfinity, width};
}

}  // namespace dopt
