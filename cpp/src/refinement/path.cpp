#include "dopt/refinement/path.hpp"

#include <cmath>
#include <type_traits>
#include <utility>

#include "dopt/base/checks.hpp"

namespace dopt {
namespace {

constexpr double kApart = 1e-3;  // poles are kept so far apart, relatively, for partial fractions

// (exp(pole × time) - 1) / pole: the state after an input of 1 was held for that time.
Complex held(Complex pole, double time) {
  const Complex half = pole * time / 2.0;
  if (half == 0.0) return time;
  return half.real() < -1 ? (std::exp(2.0 * half) - 1.0) / pole
                          : 2.0 * std::exp(half) * std::sinh(half) / pole;
}

Complex inverse_or_zero(Complex value) { return value == 0.0 ? 0.0 : 1.0 / value; }

}  // namespace

Path::Path(Index lags, Index zeros, int growth, VectorView numbers) {
  const Index order = lags + (growth >= 0 ? 1 : 0);
  if (lags < 0 || zeros < 0 || zeros >= order) fail("a path needs more poles than zeros");
  check_size("a path's numbers", numbers.size(), 1 + lags + (growth > 0 ? 1 : 0));
  early_ = 1 - (numbers[0] - std::floor(numbers[0]));
  poles_.setZero(order);
  pole_slopes_.setZero(numbers.size(), order);
  for (Index k = 0; k + 1 < lags; k += 2) {
    const double omega = std::exp(numbers[k + 1]) * (1 + kApart * static_cast<double>(k));
    double zeta = std::exp(numbers[k + 2]);
    if (std::abs(zeta - 1) <= kApart * kApart) zeta = 1 + kApart * kApart;
    const Complex root = std::sqrt(Complex(zeta * zeta - 1));
    poles_[k] = pole_slopes_(k + 1, k) = -omega / (zeta + root);
    poles_[k + 1] = pole_slopes_(k + 1, k + 1) = -omega * (zeta + root);
    pole_slopes_(k + 2, k) = -zeta / root * poles_[k];
    pole_slopes_(k + 2, k + 1) = zeta / root * poles_[k + 1];
  }
  if (lags % 2 == 1) poles_[lags - 1] = pole_slopes_(lags, lags - 1) = -std::exp(numbers[lags]);
  if (growth > 0) poles_[lags] = pole_slopes_(lags + 1, lags) = std::exp(numbers[lags + 1]);

  residues_.resize(zeros + 1, order);
  taps_.resize(order, 2);
  for (Index k = 0; k < order; ++k) {
    Complex residue = 1;
    for (Index j = 0; j < order; ++j) {
      if (poles_[j] != 0.0) residue *= -poles_[j];
      if (poles_[j] != poles_[k]) residue /= poles_[k] - poles_[j];
    }
    for (Index m = 0; m <= zeros; ++m, residue *= poles_[k]) residues_(m, k) = residue;
    taps_(k, 0) = held(poles_[k], early_);
    taps_(k, 1) = held(poles_[k], 1) - taps_(k, 0);
  }
}

template <class Scalar>
void Path::run_one(Index k, Scalar pole, Scalar now, Scalar before, bool again, Rows& out) const {
  constexpr bool kIsPair = std::is_same_v<Scalar, Complex>;
  for (Index first = 0; first < moves_.size(); first += steps_) {
    const double* u = moves_.data() + first;
    const auto drive = [&](Index t) {
      if (t == 0) return now * u[0];
      const Scalar moved = now * u[t] + before * u[t - 1];
      if (!again) return moved;
      Scalar state = states_(k, first + t - 1);
      if constexpr (kIsPair) state.imag(states_(k + 1, first + t - 1));
      return moved + pole * state;
    };
    run_pole(pole, steps_, drive, [&](Index t, Scalar y) {
      out(k, first + t) = std::real(y);
      if constexpr (kIsPair) out(k + 1, first + t) = y.imag();
    });
  }
}

Rows Path::run(const Eigen::MatrixXcd& taps, bool again) const {
  Rows out(poles_.size(), moves_.size());
  for (Index k = 0; k < poles_.size(); ++k) {
    const Complex pole = std::exp(poles_[k]);
    if (poles_[k].imag() == 0 || k + 1 == poles_.size()) {
      run_one(k, pole.real(), taps(k, 0).real(), taps(k, 1).real(), again, out);
    } else {
      run_one(k, pole, taps(k, 0), taps(k, 1), again, out);
      ++k;
    }
  }
  return out;
}

void Path::accumulate(const Eigen::MatrixXcd& factors, const Rows& signals, double* out) const {
  const Index n = signals.cols();
  for (Index i = 0; i < factors.rows(); ++i, out += n) {
    for (Index k = 0; k < poles_.size(); ++k) {
      if (poles_[k].imag() == 0 || k + 1 == poles_.size()) {
        add_signal(factors(i, k).real(), row(signals, k), n, out);
      } else {
        add_signal((factors(i, k) + factors(i, k + 1)).real(), row(signals, k), n, out);
        add_signal((factors(i, k + 1) - factors(i, k)).imag(), row(signals, k + 1), n, out);
        ++k;
      }
    }
  }
}

Rows Path::respond(Rows moves, Index steps) {
  if (steps < 1 || moves.size() % steps != 0) fail("moves must hold whole trials");
  steps_ = steps;
  moves_ = std::move(moves);
  states_ = run(taps_, false);
  Rows out = Rows::Zero(residues_.rows(), moves_.size());
  accumulate(residues_, states_, out.data());
  return out;
}

// The slope of G in a pole is G / (s - pole) + G / pole, which holds a double pole. In L it is -sG.
void Path::add_slopes(const double* weights, double* out) const {
  const Index order = poles_.size();
  Eigen::MatrixXcd tap_slopes(order, 2);
  Eigen::MatrixXcd of_single;
  of_single.setZero(pole_slopes_.rows(), order);
  Eigen::MatrixXcd of_double = pole_slopes_;
  const auto residue = [&](Index k) {
    Complex sum = 0;
    for (Index m = 0; m < residues_.rows(); ++m) sum += weights[m] * residues_(m, k);
    return sum;
  };
  double at_once = 0;
  for (Index k = 0; k < order; ++k) {
    const Complex inverse = inverse_or_zero(poles_[k]);
    tap_slopes(k, 0) = (early_ * std::exp(poles_[k] * early_) - taps_(k, 0)) * inverse;
    tap_slopes(k, 1) =
        (std::exp(poles_[k]) - taps_(k, 0) - taps_(k, 1)) * inverse - tap_slopes(k, 0);
    of_single(0, k) = -residue(k) * poles_[k];
    at_once -= residue(k).real();
    for (Index i = 1; i < pole_slopes_.rows(); ++i) {
      of_double(i, k) *= residue(k);
      for (Index j = 0; j < order && pole_slopes_(i, k) != 0.0; ++j) {
        const Complex across = residue(j) * inverse_or_zero(poles_[k] - poles_[j]);
        of_single(i, k) += across * pole_slopes_(i, k);
        of_single(i, j) += (inverse * residue(j) - across) * pole_slopes_(i, k);
      }
    }
  }
  add_signal(at_once, moves_.data(), moves_.size(), out);
  accumulate(of_single, states_, out);
  accumulate(of_double, run(tap_slopes, true), out);
}

}  // namespace dopt
