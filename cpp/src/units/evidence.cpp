#include "dopt/units/evidence.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"
#include "dopt/base/simd.hpp"

namespace dopt {
namespace {

constexpr double kForgotten = 20;  // a row is dropped once discounted by e to the minus this

}  // namespace

Gathered::Gathered(const Model& model, Index capacity)
    : columns(Matrix::Zero(simd::padded(model.n_regressors()), capacity)),
      nearby(Matrix::Zero(columns.rows(), Sources(model).most_lags())),
      shift(Vector::Zero(columns.rows())) {}

Evidence::Evidence(const Model& model)
    : model_(model.checked()),
      is_expansion_(!model.likelihood->is_quadratic()),
      m_(model.n_regressors()),
      padded_(simd::padded(m_)),
      levels_(model),
      gram_(Matrix::Zero(padded_, m_)),
      shifts_(Matrix::Zero(padded_, model.n_units)),
      squares_(Vector::Zero(model.n_units)),
      kept_(padded_ + model.n_units + 1, kKeepAll),
      missed_(squares_),
      x_(Vector::Zero(padded_)) {}

// G = K and b = K M, as if the prior too had been rows.
Evidence::Evidence(const Model& model, const Posterior& posterior) : Evidence(model) {
  check_shape("the prior's mean", posterior.n_outputs(), posterior.n_regressors(), model.n_units,
              m_);
  gram_.topRows(m_) = posterior.precision();
  const Rows mean = posterior.mean();
  for (Index i = 0; i < model.n_units; ++i) {
    simd::multiply(gram_, mean.row(i).data(), shifts_.col(i).data());
    squares_[i] = posterior.scatter(i) + mean.row(i).dot(shifts_.col(i).head(m_));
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
  if (is_expansion_ || !y.allFinite()) keep_row(x, y);
  levels_.add(x, y, keep);
  if (is_expansion_) return;
  if (keep < 1) {
    gram_ *= keep;
    shifts_ *= keep;
    squares_ *= keep;
    missed_ *= keep;
  }
  x_.head(m_) = x;
  const auto add_row = [this](double factor, double* to) {
    if (factor != 0) simd::add_scaled(to, factor, x_.data(), padded_, to);
  };
  for (Index j = 0; j < m_; ++j) add_row(x[j], gram_.col(j).data());
  for (Index i = 0; i < y.size(); ++i) {
    const double output = std::isfinite(y[i]) ? y[i] : 0;
    add_row(output, shifts_.col(i).data());
    squares_[i] += output * output;
    missed_[i] += std::isfinite(y[i]) ? 0 : 1;
  }
}

void Evidence::keep_row(VectorView x, VectorView y) {
  auto row = kept_.next_row();
  row.head(m_) = x;
  row.segment(m_, padded_ - m_).setZero();
  row.segment(padded_, y.size()) = y;
  row[row.size() - 1] = clock_;
  kept_.commit();
}

void Evidence::set_memory(double keep) {
  const double rows = keep < 1 ? kForgotten / -std::log(keep) + 1 : kInfinity;
  StepLog resized(kept_.width(), rows < 1e15 ? static_cast<Index>(rows) : kKeepAll);
  resized.assign(kept_.to_rows());
  kept_ = std::move(resized);
  keep_ = keep;
}

void Evidence::backfill(Index column, double value) {
  gram_.col(column) = value * gram_.col(0);
  gram_.row(column) = value * gram_.row(0);
  shifts_.row(column) = value * shifts_.row(0);
  levels_.assume(column, gram_(0, 0), value, value * value);
  Rows rows = kept_.to_rows();
  rows.col(column).setConstant(value);
  kept_.assign(rows);
}

void Evidence::amend(RowsView shifts, VectorView squares) {
  check_shape("shifts", shifts.rows(), shifts.cols(), model_.n_units, m_);
  check_size("squares", squares.size(), model_.n_units);
  for (Index i = 0; i < model_.n_units; ++i) {
    for (Index j = 0; j < m_; ++j) shifts_(j, i) += shifts(i, j);
    squares_[i] += squares[i];
  }
}

void Evidence::gather(Index unit, const Index* chosen, Index count, const Vector& weights,
                      Gathered& out) const {
  for (Index k = 0; k < count; ++k) out.columns.col(k) = gram_.col(chosen[k]);
  out.shift = shifts_.col(unit);
  for (Index lag = 0; lag < out.nearby.cols(); ++lag) {
    for (Index j = 0; j < m_; ++j) {
      const Index earlier = j - lag * (model_.inputs().holds(j) ? model_.n_inputs : model_.n_units);
      out.nearby(j, lag) = earlier >= 0 ? gram_(earlier, j) : 0;
    }
  }
  if (!is_expansion_ && missed_[unit] == 0) return;
  for (Index t = 0; t < kept_.size(); ++t) {
    const auto row = kept_.row(t);
    const double y = row[padded_ + unit];
    if (std::isfinite(y) != is_expansion_) continue;
    const double discount = clock_ == 0 ? 1 : std::exp(clock_ - row[row.size() - 1]);
    double weight = -1;
    if (is_expansion_) {
      const double drive = simd::dot(row.data(), weights.data(), padded_);
      const auto expansion = model_.likelihood->expand({*model_.nonlinearity, unit}, y, drive, 1);
      weight = expansion.weight;
      double* shift = out.shift.data();
      simd::add_scaled(shift, discount * expansion.pull, row.data(), padded_, shift);
    }
    add_to(out, row.data(), discount * weight, chosen, count);
  }
}

void Evidence::add_to(Gathered& out, const double* x, double weight, const Index* chosen,
                      Index count) const {
  for (Index k = 0; k < count; ++k) {
    if (x[chosen[k]] == 0) continue;
    double* column = out.columns.col(k).data();
    simd::add_scaled(column, weight * x[chosen[k]], x, padded_, column);
  }
  if (count == m_) return;  // nothing is outside
  for (const LagBlock& block : {model_.responses(), model_.inputs()}) {
    for (Index lag = 0; lag < block.lags; ++lag) {
      double* sums = out.nearby.col(lag).data();
      const Index back = lag * block.channels;
      const Index end = block.end();
#pragma omp simd
      for (Index j = block.start + back; j < end; ++j) sums[j] += weight * x[j] * x[j - back];
    }
  }
}

// Newton's method overshoots an exponential only upwards.
double Evidence::trusted_share(Index unit, const Vector& from, const Vector& to) const {
  if (!is_expansion_) return 1;
  const Nonlinearity& g = *model_.nonlinearity;
  const double leeway = g.responsive(unit).width;
  double share = 1;
  for (Index t = 0; t < kept_.size(); ++t) {
    const auto row = kept_.row(t);
    const double count = row[padded_ + unit];
    const double before = simd::dot(row.data(), from.data(), padded_);
    const double rise = simd::dot(row.data(), to.data(), padded_) - before;
    if (!(rise * share > leeway) || !std::isfinite(count)) continue;
    const double room =
        std::max(model_.likelihood->drive_at({g, unit}, count + 1) - before, 0.0) + leeway;
    share = std::min(share, room / rise);
  }
  return share;
}

double Evidence::cost(Index unit, Index count) const {
  const double rows = is_expansion_ ? static_cast<double>(kept_.size()) : missed_[unit];
  return rows * static_cast<double>((m_ + 16) * (count + 8));
}

void Evidence::save(Snapshot& snapshot) const {
  levels_.save(snapshot);
  snapshot.put("units.gram", gram_.topRows(m_));
  snapshot.put("units.shifts", shifts_.topRows(m_));
  snapshot.put("units.squares", squares_);
  snapshot.put("units.missed", missed_);
  snapshot.put_number("units.keep", keep_);
  snapshot.put_number("units.clock", clock_);
  const Rows rows = kept_.to_rows();
  snapshot.put("units.kept.x", rows.leftCols(m_));
  snapshot.put("units.kept.y", rows.middleCols(padded_, model_.n_units));
  snapshot.put("units.kept.clock", rows.rightCols(1));
}

void Evidence::restore(const Snapshot& snapshot, const Sources& sources) {
  const Index d = model_.n_units;
  levels_.restore(snapshot, sources);
  gram_.topRows(m_) = snapshot.get("units.gram", m_, m_);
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
  Rows rows = Rows::Zero(count, kept_.width());
  rows.leftCols(m_) = snapshot.get("units.kept.x", count, m_);
  rows.middleCols(padded_, d) = outputs;
  rows.rightCols(1) = snapshot.get("units.kept.clock", count, 1);
  kept_.assign(rows);
}

}  // namespace dopt
