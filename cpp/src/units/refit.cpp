#include "dopt/units/refit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace dopt {
namespace {

// A connection joins the working set at twice its prior probability, within these limits. It stays
// down to half of that.
constexpr double kLowestBar = 0.03;
constexpr double kHighestBar = 0.15;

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
      scales_(capacity),
      propagation_(capacity, gathered_.nearby.cols()) {}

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

  propagation_.solve(next_, gram());
  for (Index k = 0; k < next_.size; k += sources.lags(next_.origins[k])) propagate(task, k);
  if (!task.wiring.is_flat()) propagation_.solve(next_, gram());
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

// Sites are kept in units of the connection's scale, which moves with the data.
void Refit::enlist(const Task& task, const Unit& unit, Index source) {
  const Sources& sources = task.wiring.sources();
  const double scale = task.evidence.levels().scale(task.index, source);
  describe(task, source);
  const bool exact = task.wiring.is_present(task.index, source) && connection_.sign == 0;
  const Index first = next_.size;
  const Index lags = connection_.lags;
  for (Index lag = 0; lag < lags; ++lag, ++next_.size) {
    next_.origins[next_.size] = source;
    next_.columns[next_.size] = sources.column(source, lag);
  }
  if (exact || places_[source] < 0) {
    Propagation::start_site(next_, first, connection_,
                            exact ? 1 : unit.probability[sources.column(source, 0)]);
  } else {
    next_.site_precision.middleRows(first, lags) =
        unit.site_precision.middleRows(places_[source], lags) / (scale * scale);
    next_.site_shift.segment(first, lags) = unit.site_shift.segment(places_[source], lags) / scale;
  }
}

void Refit::describe(const Task& task, Index source) {
  task.wiring.describe(task.index, source, task.evidence.levels().scale(task.index, source),
                       connection_);
}

// For the connection that starts at `first`.
void Refit::propagate(const Task& task, Index first) {
  const Index source = next_.origins[first];
  describe(task, source);
  Connection& c = connection_;
  if (task.wiring.is_present(task.index, source) && c.sign == 0) {  // its prior is normal
    c.probability = 1;
    c.mean.head(c.lags) = next_.mean.segment(first, c.lags);
    c.variance.head(c.lags) = next_.covariance().diagonal().segment(first, c.lags);
    next_.excess.segment(first, c.lags).setZero();
  } else {
    propagation_.cavity(next_, first, c);
    c.infer();
    propagation_.match(next_, first, c, task.damping);
  }
  task.wiring.tally(task.index, source, task.evidence.levels().scale(task.index, source), c);
  for (Index a = 0; a < c.lags; ++a) next_.probability[next_.columns[first + a]] = c.probability;
}

void Refit::estimate_noise(const Task& task) {
  const Levels& levels = task.evidence.levels();
  next_.noise = task.evidence.is_expansion()
                    ? 1 / task.evidence.typical_row(task.index).second
                    : Propagation::estimate_noise(
                          next_, gram(),
                          {levels.rows(task.index), task.evidence.sum_of_squares(task.index),
                           levels.unit_scale(task.index)});
}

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
  propagation_.condition(next_, gram(), rows, after_);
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
    scales_[k] = task.wiring.is_flat() ? kInfinity : scale;
  }
  const double sum = next_.probability.sum() + next_.outside.sum() + next_.noise;
  if (Propagation::has_diverged(next_, scales_) || !std::isfinite(sum) || next_.noise <= 0 ||
      (next_.outside.array() < 0).any()) {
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
