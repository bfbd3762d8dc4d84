#include "dopt/units/refit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dopt/base/cholesky.hpp"

namespace dopt {
namespace {

// A connection joins the working set at twice its prior probability, within these limits. It stays
// down to half of that.
constexpr double kLowestBar = 0.03;
constexpr double kHighestBar = 0.15;
// A tighter stand-in would cancel the digits of the likelihood that is found by removing it.
constexpr double kLeastSpread = 1e-5;
// In units of its scale. Propagation can diverge on collinear rows that have no noise.
constexpr double kDivergedWeight = 1e6;

}  // namespace

Refit::Refit(const Model& model, Index capacity)
    : model_(model),
      next_(Sources(model), model.n_regressors(), capacity),
      gathered_(model, capacity),
      connection_(gathered_.nearby.cols()),
      ranking_(Sources(model).count()),
      priority_(ranking_.size()),
      places_(ranking_.size()),
      before_(gathered_.shift),
      after_(before_),
      factor_(padded_square(capacity)),
      root_(factor_),
      reach_(Matrix::Zero(factor_.rows(), gathered_.nearby.cols())),
      block_(connection_.precision),
      inverse_(block_),
      least_(connection_.shift),
      target_(least_),
      work_(Vector::Zero(factor_.rows())) {}

double Refit::run(const Task& task, Unit& unit, Expansions* expansions) {
  abandon();
  prepare(task, unit);
  if (expansions != nullptr) {
    expansions->gather(task.index, gathered_);
  } else {
    Allowance unlimited{kInfinity};
    task.evidence.gather_rows(task.index, before_, unlimited, gathered_);
  }
  return infer(task, unit);
}

// The set depends on nothing that a step changes, so each slice chooses the same.
bool Refit::advance(const Task& task, Unit& unit, Allowance& allowance) {
  prepare(task, unit);
  if (!task.evidence.gather_rows(task.index, before_, allowance, gathered_)) return false;
  infer(task, unit);
  return true;
}

void Refit::prepare(const Task& task, const Unit& unit) {
  unit.copy_mean(before_);
  choose_set(task, unit);
  gathered_.chosen = next_.columns.data();
  gathered_.count = next_.size;
}

double Refit::infer(const Task& task, Unit& unit) {
  const Sources& sources = task.wiring.sources();
  task.evidence.complete(task.index, gathered_);
  // An estimate of the noise that the rows have long outdated is no place to start from.
  const double spread = task.evidence.levels().unit_scale(task.index);
  const bool fresh = task.evidence.levels().rows(task.index) < 8;
  next_.noise = fresh ? spread * spread : unit.noise;
  inverse_noise_ = task.evidence.is_expansion() ? 1 : 1 / next_.noise;

  solve();
  for (Index k = 0; k < next_.size; k += sources.lags(next_.origins[k])) propagate(task, k);
  if (!task.wiring.is_flat()) solve();
  estimate_noise(task);
  judge_outside(task);
  return commit(task, unit);
}

// Known connections, then the most probable. The set at most doubles, since sources that are
// alike all look probable until one of them is in.
void Refit::choose_set(const Task& task, const Unit& unit) {
  const Sources& sources = task.wiring.sources();
  places_.setConstant(-1);
  for (Index k = unit.size - 1; k >= 0; --k) places_[unit.origins[k]] = k;
  const auto bar = [&](Index s) {
    return std::clamp(2 * task.wiring.probability(task.index, s), kLowestBar, kHighestBar);
  };
  Index count = 0;
  Index probable = 0;
  for (Index s = 0; s < sources.count(); ++s) {
    if (task.wiring.is_absent(task.index, s)) continue;
    const double p = unit.probability[sources.column(s, 0)];
    priority_[s] = task.wiring.is_present(task.index, s) ? 3 : places_[s] < 0 ? p : 2 * p;
    probable += priority_[s] > bar(s) ? 1 : 0;
    ranking_[count++] = s;
  }
  const Index sorted = std::min(count, std::max(probable, kSmallestSet));
  std::partial_sort(ranking_.data(), ranking_.data() + sorted, ranking_.data() + count,
                    [this](Index a, Index b) {
                      return std::pair(-priority_[a], a) < std::pair(-priority_[b], b);
                    });
  next_.size = 0;
  for (Index k = 0; k < sorted; ++k) {
    const Index s = ranking_[k];
    const Index room = priority_[s] > bar(s) ? 2 * unit.size + kSmallestSet : kSmallestSet;
    const bool wanted = next_.size < room || task.wiring.is_present(task.index, s);
    if (wanted && next_.size + sources.lags(s) <= next_.columns.size()) enlist(task, unit, s);
  }
  next_.probability.setZero();
  next_.outside.setZero();
}

// Stand-ins are kept in units of the connection's scale, which moves with the data.
void Refit::enlist(const Task& task, const Unit& unit, Index source) {
  const Sources& sources = task.wiring.sources();
  const double scale = task.evidence.levels().scale(task.index, source);
  describe(task, source);
  const bool exact = task.wiring.is_present(task.index, source) && connection_.sign == 0;
  const double p = std::max(unit.probability[sources.column(source, 0)], kLeastSpread);
  for (Index lag = 0; lag < connection_.lags; ++lag) {
    const Index k = next_.size++;
    next_.origins[k] = source;
    next_.columns[k] = sources.column(source, lag);
    if (exact || places_[source] < 0) {
      next_.site_precision.row(k).setZero();
      next_.site_precision(k, lag) = connection_.slab_precision[lag] / (exact ? 1 : p);
      next_.site_shift[k] = connection_.slab_precision[lag] * connection_.slab_mean[lag];
    } else {
      next_.site_precision.row(k) =
          unit.site_precision.row(places_[source] + lag) / (scale * scale);
      next_.site_shift[k] = unit.site_shift[places_[source] + lag] / scale;
    }
  }
}

void Refit::describe(const Task& task, Index source) {
  task.wiring.describe(task.index, source, task.evidence.levels().scale(task.index, source),
                       connection_);
}

// Σ⁻¹ = G / noise + the stand-ins' precisions. Where rounding has left that indefinite, its
// diagonal is raised until it is not.
void Refit::solve() {
  const Index n = next_.size;
  const Index padded = simd::padded(n);
  const Indices& origins = next_.origins;
  for (const double slack : {0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-5, 1e-2, 1.0}) {
    for (Index b = 0, first = 0; b < n; ++b) {
      if (origins[b] != origins[first]) first = b;
      factor_.col(b).head(padded).setZero();
      for (Index a = b; a < n; ++a) {
        factor_(a, b) = gathered_.columns(next_.columns[a], b) * inverse_noise_;
        if (origins[a] == origins[b]) factor_(a, b) += next_.site_precision(a, b - first);
      }
      factor_(b, b) = std::abs(factor_(b, b)) * (1 + slack);
    }
    if (cholesky(factor_, n, 1e-15) == n) break;
  }
  // R = L⁻ᵀ is upper triangular, and Σ = R Rᵀ.
  for (Index b = 0; b < n; ++b) {
    auto column = root_.col(b).head(padded);
    for (Index a = 0; a < b; ++a) work_[a] = -factor_(b, a);
    column.setZero();
    simd::multiply(root_.data(), root_.rows(), b, b, work_.data(), column.data());
    column[b] = 1;
    column /= factor_(b, b);
  }
  auto covariance = next_.covariance();
  for (Index b = 0; b < n; ++b) {
    for (Index a = b; a < n; ++a) work_[a] = root_(b, a);
    covariance.col(b).setZero();
    simd::multiply(&root_(0, b), root_.rows(), b + 1, n - b, &work_[b], &covariance(0, b));
    for (Index a = 0; a < b; ++a) covariance(b, a) = covariance(a, b);
  }
  next_.mean.setZero();
  auto mean = next_.mean.head(n);
  for (Index k = 0; k < n; ++k) {
    mean[k] = gathered_.shift[next_.columns[k]] * inverse_noise_ + next_.site_shift[k];
  }
  solve_lower(factor_.topLeftCorner(n, n), mean);
  solve_lower_transposed(factor_.topLeftCorner(n, n), mean);
}

// One step of expectation propagation, for the connection that starts at `first`.
void Refit::propagate(const Task& task, Index first) {
  const Index source = next_.origins[first];
  const double scale = task.evidence.levels().scale(task.index, source);
  const auto covariance = next_.covariance();
  describe(task, source);
  Connection& c = connection_;
  const Index lags = c.lags;
  if (task.wiring.is_present(task.index, source) && c.sign == 0) {  // its prior is Gaussian
    c.probability = 1;
    for (Index a = 0; a < lags; ++a) {
      c.mean[a] = next_.mean[first + a];
      c.variance[a] = covariance(first + a, first + a);
      next_.probability[next_.columns[first + a]] = 1;
      next_.excess[first + a] = 0;
    }
    task.wiring.tally(task.index, source, scale, c);
    return;
  }

  auto site = next_.site_precision.block(first, 0, lags, lags);
  auto site_shift = next_.site_shift.segment(first, lags);
  inverse_.topLeftCorner(lags, lags) = covariance.block(first, first, lags, lags);
  for (Index a = 0; a < lags; ++a) least_[a] = 1e-15 * std::abs(inverse_(a, a));
  invert_small(inverse_, lags, least_.data());
  for (Index b = 0; b < lags; ++b) {
    // Exactly symmetric, or each round would magnify what is not.
    for (Index a = b; a < lags; ++a) {
      c.precision(a, b) = c.precision(b, a) = inverse_(a, b) - site(a, b);
    }
    c.shift[b] = inverse_.col(b).head(lags).dot(next_.mean.segment(first, lags)) - site_shift[b];
  }
  c.infer();
  task.wiring.tally(task.index, source, scale, c);

  // A spread above 1 could make the stand-in's precision negative; the rest is kept as `excess`.
  const double p = c.probability;
  const double spread = std::clamp(c.spread, kLeastSpread, 1.0);
  for (Index b = 0; b < lags; ++b) {
    double shift = -c.shift[b];
    for (Index a = 0; a < lags; ++a) {
      const double wanted = (c.precision(a, b) + (a == b ? c.slab_precision[a] : 0)) / spread;
      shift += wanted * p * c.mean[a];
      site(a, b) += (1 - task.damping) * (wanted - c.precision(a, b) - site(a, b));
      block_(a, b) = c.precision(a, b) + site(a, b);
    }
    site_shift[b] += (1 - task.damping) * (shift - site_shift[b]);
    target_[b] = c.shift[b] + site_shift[b];
  }
  move_marginal(first, lags);
  for (Index a = 0; a < lags; ++a) {
    const double variance = p * (c.variance[a] + (1 - p) * c.mean[a] * c.mean[a]);
    next_.excess[first + a] = std::max(variance - covariance(first + a, first + a), 0.0);
    next_.probability[next_.columns[first + a]] = p;
  }
}

// Gives a connection the marginal with precision block_ and shift target_. The other weights
// follow by regression on it; inverse_ holds its precision so far.
void Refit::move_marginal(Index first, Index lags) {
  const Index n = next_.size;
  const Index padded = simd::padded(n);
  auto covariance = next_.covariance();
  for (Index a = 0; a < lags; ++a) least_[a] = 1e-15 * std::abs(block_(a, a));
  invert_small(block_, lags, least_.data());
  for (Index b = 0; b < lags; ++b) {
    simd::multiply(&covariance(0, first), padded, n, lags, &inverse_(0, b), &reach_(0, b));
    least_[b] = block_.col(b).head(lags).dot(target_.head(lags)) - next_.mean[first + b];
  }
  block_.topLeftCorner(lags, lags) -= covariance.block(first, first, lags, lags);
  for (Index b = 0; b < lags; ++b) {
    simd::add_scaled(next_.mean.data(), least_[b], &reach_(0, b), padded, next_.mean.data());
    simd::multiply(reach_.data(), reach_.rows(), n, lags, &block_(0, b), work_.data());
    // Columns before this connection are not read again until the next solve.
    for (Index k = first; k < n; ++k) {
      simd::add_scaled(&covariance(0, k), reach_(k, b), work_.data(), padded, &covariance(0, k));
    }
  }
}

// The residuals' sum of squares, over the rows less the weights that they determine. Until some
// rows are to spare, the outputs' own spread makes up for them.
void Refit::estimate_noise(const Task& task) {
  const Levels& levels = task.evidence.levels();
  const double rows = levels.rows(task.index);
  if (task.evidence.is_expansion()) {
    next_.noise = 1 / task.evidence.typical_row(task.index).second;
    return;
  }
  const auto covariance = next_.covariance();
  const double total = task.evidence.sum_of_squares(task.index);
  double residual = total;
  double determined = 0;
  for (Index b = 0; b < next_.size; ++b) {
    double fitted = 0;
    for (Index a = 0; a < next_.size; ++a) {
      const double gram = gathered_.columns(next_.columns[a], b);
      fitted += gram * next_.mean[a];
      determined += gram * covariance(a, b) * inverse_noise_;
    }
    residual += next_.mean[b] * (fitted - 2 * gathered_.shift[next_.columns[b]]);
  }
  const double spare = std::max(rows - std::max(determined, 0.0), 0.0);
  const double borrowed = 2 * std::exp(-spare / 2) + 1e-12 * rows;
  const double spread = levels.unit_scale(task.index);
  next_.noise =
      (std::max(residual, 1e-13 * total) + borrowed * spread * spread) / (spare + borrowed);
}

// With Z = G[:, set] L⁻ᵀ / noise, the likelihood of a connection outside has the precision
// G / noise - Z Zᵀ and the shift (b - G[:, set] mean) / noise.
void Refit::judge_outside(const Task& task) {
  const Index n = next_.size;
  if (n == model_.n_regressors()) return;
  const Sources& sources = task.wiring.sources();
  Matrix& z = gathered_.columns;
  Index rows = 0;  // later regressors are all absent
  for (Index s = 0; s < sources.count(); ++s) {
    if (!task.wiring.is_absent(task.index, s) && !task.wiring.is_present(task.index, s)) {
      rows = std::max(rows, sources.column(s, 0) + 1);
    }
  }
  simd::for_each_strip(0, rows, [&](auto packs, Index first) {  // which stays in the cache
    using namespace simd;
    const Pack scale = splat(inverse_noise_);
    double product[packs * kLanes];
    Pack explained[packs];
    multiply_strip<packs>(&z(first, 0), z.rows(), n, next_.mean.data(), product);
    for (Index p = 0; p < packs; ++p) {
      double* shift = &gathered_.shift[first + p * kLanes];
      store(shift, mul(sub(load(shift), load(product + p * kLanes)), scale));
      explained[p] = splat(0);
    }
    for (Index k = n - 1; k >= 0; --k) {
      multiply_strip<packs>(&z(first, 0), z.rows(), k + 1, &root_(0, k), product);
      for (Index p = 0; p < packs; ++p) {
        const Pack entries = mul(load(product + p * kLanes), scale);
        store(&z(first + p * kLanes, k), entries);
        explained[p] = fma(entries, entries, explained[p]);
      }
    }
    for (Index p = 0; p < packs; ++p) store(&after_[first + p * kLanes], explained[p]);
  });
  Connection& c = connection_;
  for (Index s = 0; s < sources.count(); ++s) {
    if (task.wiring.is_absent(task.index, s) || next_.probability[sources.column(s, 0)] > 0)
      continue;
    describe(task, s);
    for (Index a = 0; a < c.lags; ++a) {
      const Index j = sources.column(s, a);
      c.shift[a] = gathered_.shift[j];
      c.precision(a, a) = std::max(gathered_.nearby(j, 0) * inverse_noise_ - after_[j], 0.0);
      for (Index b = a + 1; b < c.lags; ++b) {
        const double explained = z.row(j).head(n).dot(z.row(sources.column(s, b)).head(n));
        c.precision(a, b) = c.precision(b, a) =
            gathered_.nearby(j, b - a) * inverse_noise_ - explained;
      }
    }
    c.infer();
    task.wiring.tally(task.index, s, task.evidence.levels().scale(task.index, s), c);
    for (Index a = 0; a < c.lags; ++a) {
      next_.probability[sources.column(s, a)] = c.probability;
      next_.outside[sources.column(s, a)] = c.variance[a] + c.mean[a] * c.mean[a];
    }
  }
}

double Refit::commit(const Task& task, Unit& unit) {
  const Index n = next_.size;
  for (Index k = 0; k < n; ++k) {
    const double scale = task.evidence.levels().scale(task.index, next_.origins[k]);
    next_.site_precision.row(k) *= scale * scale;
    next_.site_shift[k] *= scale;
    if (!task.wiring.is_flat() && std::abs(next_.mean[k]) > kDivergedWeight * scale)
      return kInfinity;
  }
  const double sum = next_.mean.sum() + next_.covariance().sum() + next_.probability.sum() +
                     next_.outside.sum() + next_.excess.head(n).sum() +
                     next_.site_shift.head(n).sum() + next_.site_precision.topRows(n).sum();
  if (!std::isfinite(sum + next_.noise) || next_.noise <= 0 || (next_.outside.array() < 0).any()) {
    return kInfinity;
  }
  next_.copy_mean(after_);
  after_ -= before_;
  const double share = task.evidence.trusted_share(task.index, before_, after_);
  double change = (next_.probability - unit.probability).cwiseAbs().maxCoeff();
  change = std::max(change, std::abs(std::log(next_.noise / unit.noise)));
  for (Index k = 0; k < n; ++k) {
    const Index j = next_.columns[k];
    const double step = after_[j];
    change = std::max(change, next_.probability[j] * std::abs(step) / std::sqrt(next_.variance(k)));
    next_.mean[k] = before_[j] + share * step;
  }
  next_.presence = unit.presence;
  next_.summarize();
  std::swap(unit, next_);
  return change;
}

void Refit::save(Snapshot& snapshot, const Evidence& evidence) const {
  const Gathered& sums = gathered_;
  if (sums.next_row == Gathered::kNoPass) return;
  const Index m = model_.n_regressors();
  const Index done = std::max<Index>(sums.next_row - evidence.kept().begin(), 0);
  snapshot.put_number("units.pass.rows", static_cast<double>(done));
  snapshot.put_number("units.pass.clock", sums.clock);
  snapshot.put("units.pass.columns", sums.columns.topLeftCorner(m, sums.count));
  snapshot.put("units.pass.nearby", sums.nearby.topRows(m));
  snapshot.put("units.pass.shift", sums.shift.head(m));
}

void Refit::restore(const Snapshot& snapshot, const Evidence& evidence) {
  abandon();
  if (!snapshot.has("units.pass.rows")) return;
  Gathered& sums = gathered_;
  const Index m = model_.n_regressors();
  const KeptRows& kept = evidence.kept();
  sums.count = std::min(snapshot.unchecked("units.pass.columns").cols(), sums.columns.cols());
  sums.columns.topLeftCorner(m, sums.count) = snapshot.get("units.pass.columns", m, sums.count);
  sums.nearby.topRows(m) = snapshot.get("units.pass.nearby", m, sums.nearby.cols());
  sums.shift.head(m) = snapshot.vector("units.pass.shift", m);
  sums.clock = snapshot.number("units.pass.clock");
  sums.next_row = std::min(kept.begin() + snapshot.count("units.pass.rows"), kept.end());
}

}  // namespace dopt
