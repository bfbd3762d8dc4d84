// A minimal test runner, and what several tests need.
#pragma once

#include <cmath>
#include <memory>
#include <stdexcept>
#include <string>

#include "dopt/domains/ball.hpp"
#include "dopt/domains/box.hpp"
#include "dopt/domains/candidates.hpp"
#include "dopt/domains/sparse.hpp"
#include "dopt/experiment/experiment.hpp"
#include "dopt/planner/look_ahead.hpp"

namespace dopt::testing {

bool add_test(const char* name, void (*test)()) noexcept;

#define TEST(name)                                          \
  void name();                                              \
  const bool name##_added = testing::add_test(#name, name); \
  void name()

#define CHECK(...) testing::check((__VA_ARGS__), #__VA_ARGS__, __LINE__)

inline void check(bool holds, const char* claim, int line) {
  if (!holds) throw std::logic_error("line " + std::to_string(line) + ": " + claim);
}

inline bool near(double a, double b, double tolerance = 1e-10) {
  return std::abs(a - b) <= tolerance * (1 + std::abs(b));
}

inline Matrix normal(Index rows, Index cols, Random& random) {
  Matrix out(rows, cols);
  random.fill_normal(Eigen::Map<Vector>(out.data(), out.size()));
  return out;
}

inline Matrix product(const Matrix& a, const Matrix& b) { return a * b; }

inline Matrix gram(Index size, Index rank, Random& random) {
  const Matrix root = normal(size, rank, random);
  return product(root, root.transpose());
}

inline Model lagged_model(Index d, Index c, Curve curve = Curve::tanh) {
  return {d, c, 2, 2, 1, true, std::make_shared<StandardNonlinearity>(curve, d), {}};
}

// Of the newest response and stimulus.
inline std::shared_ptr<FeatureMap> some_products(const Model& model) {
  const Index r = model.responses().column(0);
  const Index u = model.inputs().column(0);
  return std::make_shared<Polynomial>(model.n_states(),
                                      std::vector<FeatureMap::Factors>{{r, u}, {u, u}, {r, u, u}});
}

inline Posterior prior_for(const Model& model, Method method = Method::factored) {
  return {Rows::Zero(model.n_units, model.n_regressors()), Vector::Ones(model.n_regressors()),
          Vector::Ones(model.n_units), static_cast<double>(model.n_units + 2), method};
}

inline Network network_for(const Model& model, Random& random) {
  const Index d = model.n_units;
  const Index m = model.n_regressors();
  return {model, Rows(normal(d, m, random) / std::sqrt(2 * m)), Matrix::Identity(d, d) / 10, 1, 0};
}

inline constexpr int kDomainKinds = 4;

inline std::unique_ptr<Domain> domain_of_kind(int kind, Index c) {
  const Vector ones = Vector::Ones(c);
  Random random(0);
  if (kind == 0) return std::make_unique<Box>(-ones, ones, ones / 2);
  if (kind == 1) return std::make_unique<Ball>(1, ones);
  if (kind == 2) return std::make_unique<Sparse>(ones, 3);
  return std::make_unique<Candidates>(Rows(normal(40, c, random)));
}

}  // namespace dopt::testing
