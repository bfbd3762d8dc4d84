#include <algorithm>
#include <chrono>
#include <cmath>
#include <optional>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"
#include "dopt/refinement/plant_fit.hpp"

namespace dopt {
namespace {

constexpr double kSettledGain = 0.05;  // in the misfit, which is not worth another step
constexpr double kLeap = 2;            // strides, to which a move is cut
constexpr double kLeastRidge = 0.02;   // a prior precision, for numbers that the data leave open
constexpr Index kMostDampings = 8;     // that are tried in one step
constexpr double kGainsToCome = 10;    // at most so many times the last step's gain
constexpr std::chrono::milliseconds kBetweenPolls{50};

// The numbers that are neither held nor pushed against a bound.
std::vector<Index> open_numbers(const Vector& numbers, const Vector& downhill,
                                const Descent& descent) {
  std::vector<Index> open;
  for (Index k = 0; k < numbers.size(); ++k) {
    const bool is_held = std::count(descent.held.begin(), descent.held.end(), k) > 0;
    const bool has_room =
        downhill[k] > 0 ? numbers[k] < descent.bounds(k, 1) : numbers[k] > descent.bounds(k, 0);
    if (has_room && !is_held) open.push_back(k);
  }
  return open;
}

// One step, with as much damping as it takes to lower the misfit.
std::optional<PlantFit> step_down(const PlantFit& fit, const Descent& descent, bool with_noise,
                                  double& damping) {
  const Vector numbers = fit.numbers(with_noise);
  const Vector strides = fit.strides(with_noise);
  const auto equations = fit.normal_equations(with_noise, descent.held);
  const std::vector<Index> places = open_numbers(numbers, equations.downhill, descent);
  const Index* open = places.data();
  const auto n = static_cast<Index>(places.size());
  Vector downhill(n);
  for (Index a = 0; a < n; ++a) downhill[a] = strides[open[a]] * equations.downhill[open[a]];

  for (Index k = 0; k < kMostDampings; ++k, damping = std::max(10 * damping, 1e-3)) {
    Matrix root = padded_square(n);
    for (Index a = 0; a < n; ++a) {
      for (Index b = 0; b <= a; ++b)
        root(a, b) = strides[open[a]] * equations.hessian(open[a], open[b]) * strides[open[b]];
      root(a, a) += damping * std::abs(root(a, a)) + kLeastRidge +
                    std::abs(downhill[a]) / (2 * kLeap) * std::min(1e3 * damping, 1.0);
    }
    if (cholesky(root, n) < n) continue;
    Vector move = downhill;
    solve_lower(root.topRows(n), move);
    if (!(inner_product(move.data(), move.data(), n) > kSettledGain / 2)) break;
    solve_lower_transposed(root.topRows(n), move);
    double longest = kLeap;
    for (const double along : move) longest = std::max(longest, std::abs(along));
    Vector tried = numbers;
    for (Index a = 0; a < n; ++a) {
      const Index j = open[a];
      const double to = numbers[j] + strides[j] * move[a] * kLeap / longest;
      tried[j] = std::min(std::max(to, descent.bounds(j, 0)), descent.bounds(j, 1));
    }
    if (PlantFit better = fit.moved(tried); better.misfit() < fit.misfit()) {
      damping /= 10;
      return better;
    }
  }
  return std::nullopt;
}

}  // namespace

PlantFit descend(PlantFit fit, const Descent& descent, const std::function<void()>& poll) {
  const bool with_noise = descent.bounds.rows() > fit.numbers(false).size();
  check_shape("bounds", descent.bounds.rows(), descent.bounds.cols(),
              fit.numbers(with_noise).size(), 2);
  using Clock = std::chrono::steady_clock;
  Clock::time_point due = Clock::now() + kBetweenPolls;
  double damping = 1e-4;
  for (Index step = 0; step < descent.steps; ++step) {
    if (Clock::now() > due) {
      poll();
      due = Clock::now() + kBetweenPolls;
    }
    std::optional<PlantFit> better = step_down(fit, descent, with_noise, damping);
    if (!better) break;
    const double gain = fit.misfit() - better->misfit();
    fit = std::move(*better);
    if (gain < kSettledGain || fit.misfit() - kGainsToCome * gain > descent.rival) break;
  }
  return fit;
}

}  // namespace dopt
