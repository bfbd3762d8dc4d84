#include "dopt/units/evidence.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/base/cholesky.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

constexpr double kForgotten = 20;   // a row is dropped once discounted by e to the minus this
constexpr Index kSkipCost = 30;     // of looking at a row that a unit does not need
constexpr Index kShortestGap = 32;  // of zeros that are worth skipping

}  // namespace

LagBand::LagBand(const Model& model) {
  const Sources sources(model);
  band_.setZero(simd::padded(model.n_regressors()), sources.most_lags());
  earlier_.setConstant(model.n_regressors(), band_.cols(), band_.rows());
  for (Index s = 0; s < sources.count(); ++s) {
    for (Index a = 0; a < sources.lags(s); ++a) {
      for (Index b = a; b < sources.lags(s); ++b) {
        earlier_(sources.column(s, a), b - a) = sources.column(s, b);
      }
    }
  }
}

void LagBand::read(const Matrix& gram) {
  for (Index k = 0; k < band_.cols(); ++k) {
    for (Index j = 0; j < gram.cols(); ++j) {
      if (earlier_(j, k) < gram.rows()) band_(j, k) = gram(earlier_(j, k), j);
    }
  }
}

Gathered::Gathered(const Model& model, Index capacity)
    : columns(Matrix::Zero(simd::padded(model.n_regressors()), capacity)),
      nearby(Matrix::Zero(columns.rows(), Sources(model).most_lags())),
      shift(Vector::Zero(columns.rows())),
      row(Vector::Zero(columns.rows() + 1)),
      places(model.n_regressors()),
      found(places.size()) {}

void Gathered::add(const Matrix& gram, const Matrix& band, const double* shifts) {
  const auto add_column = [this](const double* from, double* to) {
    simd::add_scaled(is_blank ? row.data() : to, 1, from, shift.size(), to);
  };
  for (Index k = 0; k < count; ++k) add_column(gram.col(chosen[k]).data(), &columns(0, k));
  for (Index k = 0; k < band.cols(); ++k) add_column(band.col(k).data(), &nearby(0, k));
  add_column(shifts, shift.data());
  is_blank = false;
}

Evidence::Evidence(const Model& model)
    : model_(model.checked()),
      is_expansion_(!model.likelihood->is_quadratic()),
      m_(model.n_regressors()),
      padded_(simd::padded(m_)),
      levels_(model),
      gram_(Matrix::Zero(padded_, m_)),
      lags_(model),
      shifts_(Matrix::Zero(padded_, model.n_units)),
      squares_(Vector::Zero(model.n_units)),
      kept_(m_, model.n_units),
      missed_(squares_),
      x_(Vector::Zero(padded_)),
      runs_(padded_ + 2) {}

// G = K and b = K M, as if the prior too had been rows.
Evidence::Evidence(const Model& model, const Posterior& posterior) : Evidence(model) {
  check_shape("the prior's mean", posterior.n_outputs(), posterior.n_regressors(), model.n_units,
              m_);
  gram_.topRows(m_) = posterior.precision();
  lags_.read(gram_);
  const Rows mean = posterior.mean();
  // Through the root of P: M is huge where regressors are collinear, and K M would cancel there.
  const Matrix root = posterior.covariance_root().transpose();
  for (Index i = 0; i < model.n_units; ++i) {
    auto shift = shifts_.col(i).head(m_);
    shift = mean.row(i).transpose();
    solve_lower_transposed(root, shift);
    squares_[i] = posterior.scatter(i) + shift.squaredNorm();
    solve_lower(root, shift);
  }
  const double rows = posterior.dof() - posterior.origin().dof;
  if (is_expansion_ || rows <= 0) return;
  const double count = model.intercept ? gram_(0, 0) : rows;
  for (Index k = 0; k < m_ + model.n_units; ++k) {
    const double sum = k < m_ ? gram_(0, k) : shifts_(0, k - m_);
    const double squares = k < m_ ? gram_(k, k) : squares_[k - m_];
    levels_.assume(k, rows, model.intercept ? sum / count : 0, squares / count);
  }
}

void Evidence::add(VectorView x, VectorView y, double keep) {
  if (keep != keep_) set_memory(keep);
  if (keep < 1) clock_ += std::log(keep);
  if (is_expansion_ || !y.allFinite()) kept_.add(x, y, clock_);
  levels_.add(x, y, keep);
  if (is_expansion_) return;
  if (keep < 1) {
    gram_ *= keep;
    shifts_ *= keep;
    squares_ *= keep;
    missed_ *= keep;
  }
  add_to_gram(x, y);
  lags_.read(gram_);
}

// Most lights are off, and so most of a large G stays as it is.
void Evidence::add_to_gram(VectorView x, VectorView y) {
  x_.head(m_) = x;
  Index count = 0;
  for (Index j = 0; j < m_; ++j) {
    if (x[j] == 0) continue;
    const Index pack = j / simd::kLanes * simd::kLanes;
    if (count == 0 || pack >= runs_[count - 1] + kShortestGap) {
      runs_[count] = pack;
      count += 2;
    }
    runs_[count - 1] = pack + simd::kLanes;
  }
  const auto add_row = [&](double factor, double* column) {
    for (Index k = 0; k < count && factor != 0; k += 2) {
      double* to = column + runs_[k];
      simd::add_scaled(to, factor, &x_[runs_[k]], runs_[k + 1] - runs_[k], to);
    }
  };
  for (Index j = 0; j < m_; ++j) add_row(x[j], gram_.col(j).data());
  for (Index i = 0; i < y.size(); ++i) {
    const double output = std::isfinite(y[i]) ? y[i] : 0;
    add_row(output, shifts_.col(i).data());
    squares_[i] += output * output;
    missed_[i] += std::isfinite(y[i]) ? 0 : 1;
  }
}

void Evidence::set_memory(double keep) {
  const double rows = keep < 1 ? kForgotten / -std::log(keep) + 1 : kInfinity;
  kept_.keep_latest(rows < 1e15 ? static_cast<Index>(rows) : kKeepAll);
  keep_ = keep;
}

void Evidence::backfill(Index column, double value) {
  gram_.col(column) = value * gram_.col(0);
  gram_.row(column) = value * gram_.row(0);
  shifts_.row(column) = value * shifts_.row(0);
  lags_.read(gram_);
  levels_.assume(column, gram_(0, 0), value, value * value);
  KeptRows::Dense rows = kept_.dense();
  rows.x.col(column).setConstant(value);
  kept_.assign(rows.x, rows.y, rows.clock);
}

double Evidence::discount(const KeptRows::Row& row) const {
  return clock_ == 0 ? 1 : std::exp(clock_ - row.clock);
}

void Evidence::expand(Index unit, Index first, Likelihood::Batch& batch) const {
  model_.likelihood->expand_all({*model_.nonlinearity, unit}, batch);
  for (Index t = 0; clock_ != 0 && t < batch.size; ++t) {
    const double share = discount(kept_[first + t]);
    batch.weights[t] *= share;
    batch.pulls[t] *= share;
  }
}

// Each slice is expanded about the weights of its own time, which have seen the rows in it.
bool Evidence::gather_rows(Index unit, const Vector& weights, Allowance& allowance,
                           Gathered& out) const {
  out.is_blank = out.next_row == Gathered::kNoPass;
  if (!out.is_blank && out.clock != clock_) {
    const double share = std::exp(clock_ - out.clock);
    out.columns.leftCols(out.count) *= share;
    out.nearby *= share;
    out.shift *= share;
  }
  out.clock = clock_;
  const bool needs_none = !is_expansion_ && missed_[unit] == 0;
  out.next_row = needs_none ? kept_.end() : std::max(out.next_row, kept_.begin());
  if (out.next_row == kept_.end()) return true;
  if (std::exchange(out.is_blank, false)) {
    out.columns.leftCols(out.count).setZero();
    out.nearby.setZero();
    out.shift.setZero();
  }
  out.places.setConstant(-1);
  for (Index k = 0; k < out.count; ++k) out.places[out.chosen[k]] = k;

  const Index row_cost = (m_ + 16) * (out.count + 8);
  Likelihood::Batch batch;
  while (out.next_row < kept_.end() && allowance.left > 0) {
    batch.size = std::min(Likelihood::Batch::kMost, kept_.end() - out.next_row);
    for (Index t = 0; t < batch.size; ++t) {
      const KeptRows::Row row = kept_[out.next_row + t];
      batch.outputs[t] = row.output(unit);
      if (is_expansion_) {
        batch.drives[t] = row.dot(weights.data());
      } else {
        batch.weights[t] = std::isfinite(batch.outputs[t]) ? 0 : -discount(row);
        batch.pulls[t] = 0;
      }
    }
    if (is_expansion_) expand(unit, out.next_row, batch);
    Index used = 0;
    for (Index t = 0; t < batch.size; ++t, ++out.next_row) {
      if (batch.weights[t] == 0 && batch.pulls[t] == 0) continue;
      add_to(out, kept_[out.next_row], batch.weights[t], batch.pulls[t]);
      ++used;
    }
    allowance.spend(used * row_cost + (batch.size - used) * kSkipCost);
  }
  return out.next_row == kept_.end();
}

void Evidence::add_to(Gathered& out, const KeptRows::Row& row, double weight, double pull) const {
  double* x = out.row.data();
  Index found = 0;
  for (Index e = 0; e < row.size; ++e) {
    const Index j = row.columns[e];
    x[j] = row.values[e];
    out.shift[j] += pull * x[j];
    out.found[found] = j;
    found += out.places[j] >= 0 ? 1 : 0;
  }
  const bool is_dense = simd::kLanes * row.size > padded_;
  for (Index k = 0; k < found; ++k) {
    double* column = &out.columns(0, out.places[out.found[k]]);
    const double factor = weight * x[out.found[k]];
    if (is_dense) {
      simd::add_scaled(column, factor, x, padded_, column);
    } else {
      for (Index e = 0; e < row.size; ++e) column[row.columns[e]] += factor * row.values[e];
    }
  }
  for (Index lag = 0; lag < out.nearby.cols() && out.count < m_; ++lag) {
    for (Index e = 0; e < row.size; ++e) {
      const Index j = row.columns[e];
      out.nearby(j, lag) += weight * row.values[e] * x[lags_.earlier(j, lag)];
    }
  }
  for (Index e = 0; e < row.size; ++e) x[row.columns[e]] = 0;
}

void Evidence::complete(Index unit, Gathered& out) const {
  out.add(gram_, lags_.band(), shifts_.col(unit).data());
  out.next_row = Gathered::kNoPass;
}

void Evidence::add_slope(Index unit, const Vector& weights, Vector& slope) const {
  for (Index j = 0; j < m_; ++j) {
    slope[j] += shifts_(j, unit) - simd::dot(gram_.col(j).data(), weights.data(), padded_);
  }
}

std::pair<double, double> Evidence::typical_row(Index unit) const {
  const double rows = levels_.rows(unit);
  const double rate = (rows * levels_.output_mean(unit) + 1) / (rows + 1);
  const Link link{*model_.nonlinearity, unit};
  const double drive = model_.likelihood->drive_at(link, rate);
  return {drive, model_.likelihood->expand(link, rate, drive, 1).weight};
}

// Newton's method overshoots an exponential only upwards.
double Evidence::trusted_share(Index unit, const Vector& from, const Vector& step) const {
  if (!is_expansion_) return 1;
  const Nonlinearity& g = *model_.nonlinearity;
  const double leeway = g.responsive(unit).width;
  if (kept_.bound(step) <= leeway) return 1;
  double share = 1;
  for (Index t = kept_.begin(); t < kept_.end(); ++t) {
    const KeptRows::Row row = kept_[t];
    const double rise = row.dot(step.data());
    if (!(rise * share > leeway) || !std::isfinite(row.output(unit))) continue;
    const double seen = model_.likelihood->drive_at({g, unit}, row.output(unit) + 1);
    share = std::min(share, (std::max(seen - row.dot(from.data()), 0.0) + leeway) / rise);
  }
  return share;
}

void Evidence::save(Snapshot& snapshot) const {
  levels_.save(snapshot);
  snapshot.put("units.gram", gram_.topRows(m_));
  snapshot.put("units.shifts", shifts_.topRows(m_));
  snapshot.put("units.squares", squares_);
  snapshot.put("units.missed", missed_);
  snapshot.put_number("units.keep", keep_);
  snapshot.put_number("units.clock", clock_);
  KeptRows::Dense rows = kept_.dense();
  snapshot.put("units.kept.x", std::move(rows.x));
  snapshot.put("units.kept.y", std::move(rows.y));
  snapshot.put("units.kept.clock", std::move(rows.clock));
}

void Evidence::restore(const Snapshot& snapshot, const Sources& sources) {
  const Index d = model_.n_units;
  levels_.restore(snapshot, sources);
  gram_.topRows(m_) = snapshot.get("units.gram", m_, m_);
  lags_.read(gram_);
  shifts_.topRows(m_) = snapshot.get("units.shifts", m_, d);
  squares_ = snapshot.vector("units.squares", d);
  missed_ = snapshot.vector("units.missed", d);
  clock_ = snapshot.number("units.clock");
  const double keep = snapshot.number("units.keep");
  if (!(keep > 0 && keep <= 1)) fail("units.keep must be in (0, 1], got ", keep);
  set_memory(keep);
  const Rows& outputs = snapshot.unchecked("units.kept.y");
  const Index count = outputs.rows();
  check_shape("units.kept.y", count, outputs.cols(), count, d);
  kept_.assign(snapshot.get("units.kept.x", count, m_), outputs,
               snapshot.get("units.kept.clock", count, 1));
}

}  // namespace dopt
