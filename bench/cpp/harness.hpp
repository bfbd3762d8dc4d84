// Timing and checking for the C++ benchmark.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <functional>
#include <stdexcept>
#include <vector>

#include "dopt/base/random.hpp"

namespace dopt::bench {

// A quick run only shows that everything works, and gates on counts.
struct Options {
  bool quick = false;
};

void bench_update(const Options& options);
void bench_batch(const Options& options);
void bench_kernels(const Options& options);
void bench_units(const Options& options);
void bench_forecasts(const Options& options);
void bench_jobs(const Options& options);
void bench_crossover(const Options& options);
void bench_search(const Options& options);
void bench_minimum(const Options& options);
void bench_hard_minimum(const Options& options);
void bench_sparse(const Options& options);

inline void require(bool holds, const char* what) {
  if (!holds) throw std::runtime_error(what);
}

template <class Work>
double microseconds(Work&& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double, std::micro>(std::chrono::steady_clock::now() - start)
      .count();
}

inline double quantile(std::vector<double> values, double share) {
  std::sort(values.begin(), values.end());
  return values[static_cast<std::size_t>(share * static_cast<double>(values.size() - 1))];
}

// The median time of each contestant, taking turns so that they meet the same machine.
inline std::vector<double> race(int rounds, const std::vector<std::function<void()>>& contestants) {
  std::vector<std::vector<double>> times(contestants.size());
  for (int round = 0; round < rounds; ++round) {
    for (std::size_t k = 0; k < times.size(); ++k) times[k].push_back(microseconds(contestants[k]));
  }
  std::vector<double> medians(times.size());
  for (std::size_t k = 0; k < times.size(); ++k) medians[k] = quantile(times[k], 0.5);
  return medians;
}

inline Rows normal_rows(Index rows, Index cols, Random& random) {
  Rows out(rows, cols);
  random.fill_normal(Eigen::Map<Vector>(out.data(), out.size()));
  return out;
}

}  // namespace dopt::bench
