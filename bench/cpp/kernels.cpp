// The kernels behind planning, tuning and goals, against what the hardware allows.
#include "dopt/belief/covariance_product.hpp"
#include "dopt/goals/band_goal.hpp"
#include "dopt/goals/time_goal.hpp"
#include "dopt/posterior/covariance_corner.hpp"
#include "dopt/posterior/row_record.hpp"
#include "limits.hpp"

namespace dopt::bench {
namespace {

Posterior after_rows(const Rows& x) {
  Posterior posterior(Rows::Zero(1, x.cols()), Vector::Ones(x.cols()), Vector::Ones(1), 3);
  for (Index t = 0; t < x.rows(); ++t) posterior.update(x.row(t).transpose(), Vector::Zero(1));
  return posterior;
}

// Its limit is m² multiply-adds a vector.
void time_product(Index m, int rounds, Random& random) {
  constexpr Index kVectors = 12;
  const Posterior posterior = after_rows(normal_rows(20, m, random));
  const Matrix x = normal_rows(m, kVectors, random);
  Matrix out = x;
  CovarianceProduct product(m);
  const auto times = race(rounds, {[&] { multiply_adds(kVectors * m * m); },
                                   [&] { product.multiply(posterior, x, out); }});
  Vector expected(m);
  posterior.covariance_product_tail(x.col(kVectors - 1), expected);
  require(expected.isApprox(out.col(kVectors - 1), 1e-10), "two products with P disagree");
  print_kernel("P times 12 vectors", m, times[0], times[1]);
}

// Its limit is one pass over H.
void time_corner(Index c, double keep, int rounds, Random& random) {
  const Rows x = normal_rows(rounds, c, random);
  Posterior posterior = after_rows(normal_rows(20, c, random));
  CovarianceCorner corner(c);
  corner.get(posterior);
  Stream stream(c * c);
  Index t = 0;
  const auto times =
      race(rounds, {[&] { posterior.update(x.row(t++).transpose(), Vector::Zero(1), keep); },
                    [&] { corner.follow(posterior); }, [&] { stream.pass(); }});
  stream.check();
  require(corner.get(posterior).isApprox(posterior.covariance(), 1e-10), "H has drifted from P");
  print_kernel(keep < 1 ? "H follows an update that forgets" : "H follows an update", c, times[2],
               times[1]);
}

// Its limit is one pass over the triangle.
void time_record(Index width, int rounds, Random& random) {
  const Rows rows = normal_rows(width + rounds, width, random);
  RowRecord record(width);
  Index t = 0;
  const auto add = [&] { record.add(rows.row(t++).transpose(), Vector()); };
  while (t < width) add();
  Stream stream(width * (width + 1) / 2);
  const auto times = race(rounds, {[&] { stream.pass(); }, add});
  stream.check();
  require(std::abs(record.all().rows.squaredNorm() / rows.squaredNorm() - 1) < 1e-10,
          "the triangle lost some of its rows");
  print_kernel("a row joins the tuning's triangle", width, times[0], times[1]);
}

// Its limit is the multiply-adds that the goal itself counts. With no dynamics and V = I, either
// goal's W is a multiple of the identity on the newest inputs.
void time_goal(const char* name, Goal&& goal, int rounds) {
  goal.estimate().weights.setZero();
  goal.estimate().noise.setIdentity();
  const auto weigh = [&] {
    Allowance unlimited{kInfinity};
    goal.start();
    goal.advance(unlimited);
  };
  const auto times = race(rounds, {[&] { multiply_adds(static_cast<Index>(goal.work())); }, weigh});
  const Matrix newest = goal.matrix().bottomRightCorner(2, 2);
  require(newest(0, 0) > 0 && (newest / newest(0, 0)).isIdentity(1e-10), "a goal's W is wrong");
  print_kernel(name, goal.matrix().rows(), times[0], times[1]);
}

}  // namespace

void bench_kernels(const Options& options) {
  print_kernels_header("Planning, tuning and goals");
  Random random(3);
  const int rounds = options.quick ? 2 : 31;
  for (const Index m : {128, 1000, 4000}) {
    if (!options.quick || m < 1000) time_product(m, rounds, random);
  }
  for (const double keep : {1.0, 0.99}) time_corner(500, keep, rounds, random);
  for (const Index width : {82, 500}) time_record(width, rounds, random);
  const Model plant{
      2, 2, 20, 20, 0, false, std::make_shared<StandardNonlinearity>(Curve::identity, 2), {}};
  time_goal("W of a step response of 90 steps", TimeGoal(plant, 90), rounds);
  time_goal("W of a frequency band", BandGoal(plant, 0.01, 0.1), rounds);
}

}  // namespace dopt::bench
