// The kernels behind counts and sparse priors, against what the hardware allows.
#include "dopt/units/unit_belief.hpp"
#include "limits.hpp"

namespace dopt::bench {
namespace {

Model circuit(Index cells, Index lags, Curve curve) {
  Model model{
      cells, cells, lags, lags, 0, false, std::make_shared<StandardNonlinearity>(curve, cells), {}};
  if (curve == Curve::exp) model.likelihood = Likelihood::poisson;
  return model;
}

// Its limit is a multiply-add for each unit and each pair of entries that are not zero. At weights
// of zero every rate is 1, so G is XᵀX.
void time_expansions(const char* name, Index lags, double share, int rounds, Random& random) {
  constexpr Index kCells = 16;
  const Model model = circuit(kCells, lags, Curve::exp);
  const Index m = model.n_regressors();
  Rows x = normal_rows(2000, m, random);
  Evidence evidence(model);
  Index work = 0;
  for (Index t = 0; t < x.rows(); ++t) {
    for (double& entry : x.row(t)) entry *= random.uniform() < share ? 1 : 0;
    evidence.add(x.row(t).transpose(), Vector::Ones(kCells), 1);
    const Index entries = (x.row(t).array() != 0).count();
    work += kCells * entries * (entries + 5) / 2;
  }
  Expansions expansions(evidence, kCells, {});
  const Matrix weights = Matrix::Zero(m, expansions.most_units());
  const auto times =
      race(rounds, {[&] { multiply_adds(work); }, [&] { expansions.expand(0, weights); }});
  const Index column = m / 2;
  Gathered gathered(model, 1);
  gathered.chosen = &column;
  gathered.count = 1;
  expansions.gather(kCells - 1, gathered);
  for (Index j = 0; j < m; ++j) {
    require(std::abs(gathered.columns(j, 0) - x.col(j).dot(x.col(column))) < 1e-8, "G is wrong");
  }
  print_kernel(name, m, times[0], times[1]);
}

// Ten lights are on. The limit of a new row is a pass over the parts of G and b that it changes,
// and that of H is a pass over H and over each unit's doubts about the others.
void time_sparse_prior(Index cells, int rounds, Random& random) {
  const Model model = circuit(cells, 1, Curve::identity);
  Rows known = Rows::Constant(cells, 2 * cells, kNaN);
  known.rightCols(cells).setIdentity();
  UnitBelief belief(model, Wiring(model, known, Vector::Zero(cells)));
  Vector x = Vector::Zero(2 * cells);
  Vector y(cells);
  Vector noise(cells);
  for (Index first = 0; first < cells; first += 10) {
    random.fill_normal(x.head(cells));
    random.fill_normal(y);
    x.tail(cells).setZero();
    x.segment(cells + first, 10).setOnes();
    y += 3 * x.tail(cells);
    belief.learn(x, y, 1, noise);
  }
  Evidence evidence(model);
  Stream sums(2 * cells * cells);
  auto times = race(rounds, {[&] { sums.pass(); }, [&] { evidence.add(x, y, 1); }});
  require(std::abs(evidence.sum_of_squares(0) / (rounds * y[0] * y[0]) - 1) < 1e-10,
          "a row was lost");
  print_kernel("a row joins the sparse prior's evidence", 2 * cells, times[0], times[1]);

  x.tail(cells).setZero();
  Stream doubts(3 * cells * cells);
  times = race(rounds, {[&] { doubts.pass(); }, [&] { belief.quadratic(x); }});
  require(belief.quadratic(x).h.diagonal().minCoeff() > 0, "a light is worth nothing");
  print_kernel("H under the sparse prior", 2 * cells, times[0], times[1]);
  sums.check();
  doubts.check();
}

}  // namespace

void bench_units(const Options& options) {
  print_kernels_header("Counts and sparse priors");
  Random random(4);
  const int rounds = options.quick ? 1 : 11;
  time_expansions("2,000 sparse rows of counts for 16 cells", 3, 0.05, rounds, random);
  time_expansions("2,000 dense rows of counts for 16 cells", 8, 1, rounds, random);
  time_sparse_prior(options.quick ? 50 : 1000, rounds, random);
}

}  // namespace dopt::bench
