#include "dopt/refinement/term.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "dopt/base/checks.hpp"
#include "dopt/refinement/path.hpp"

namespace dopt {
namespace {

constexpr double kStridesInLag = 20;  // of a dead time

Vector take_numbers(VectorView theta, Index& taken, Index count) {
  if (count < 0 || taken + count > theta.size()) fail("a structure has too few numbers");
  return theta.segment(std::exchange(taken, taken + count), count);
}

class PathTerm final : public Term {
 public:
  PathTerm(SharedRecord record, const std::array<Index, 4>& shape, VectorView theta)
      : record_(std::move(record)),
        shape_(shape),
        path_(shape[1], shape[2], static_cast<int>(shape[3]), theta) {
    const double late = std::fmin(theta[0], static_cast<double>(record_->steps()));
    numbers = theta;
    if (shape[1] > 0) first_stride = std::max(std::exp(-theta[1]) / kStridesInLag, 1.0);
    poles = path_.poles();
    pole_slopes = path_.pole_slopes();
    columns = path_.respond(record_->moves(shape[0], static_cast<Index>(late)), record_->steps());
    record_->add_level(shape[0], 1, columns.data());
  }

  std::shared_ptr<const Term> at(VectorView theta) const override {
    return std::make_shared<PathTerm>(record_, shape_, theta);
  }
  void add_slopes(const double* weights, double* out) const override {
    path_.add_slopes(weights, out);
  }

 private:
  SharedRecord record_;
  std::array<Index, 4> shape_;
  Path path_;
};

struct DelayedInputs {
  SharedRecord record;
  std::vector<Index> sources;
  Rows moves;
};

class DirectTerm final : public Term {
 public:
  explicit DirectTerm(const DelayedInputs& inputs) {
    columns = inputs.moves;
    for (Index j = 0; j < columns.rows(); ++j)
      inputs.record->add_level(inputs.sources.data()[j], 1, row(columns, j));
  }

  std::shared_ptr<const Term> at(VectorView /*theta*/) const override {
    return std::make_shared<DirectTerm>(*this);
  }
  void add_slopes(const double* /*weights*/, double* /*out*/) const override {}
};

// x[t] = decay x[t-1] + entry · u, with the columns Re x and, for a pair, -Im x.
class ModeTerm final : public Term {
 public:
  struct Shape {
    Index sign;  // of a real pole, and 0 for a pair
    Index lead;  // the input whose entry is 1
    Index growth;

    Index order() const { return sign == 0 ? 2 : 1; }
    Index pole_size() const { return order() - (growth == 0 ? 1 : 0); }
  };

  ModeTerm(std::shared_ptr<const DelayedInputs> inputs, Shape shape, VectorView theta)
      : inputs_(std::move(inputs)), shape_(shape) {
    numbers = theta;
    place_pole();
    const PlantRecord& record = *inputs_->record;
    Rows drive = Rows::Zero(shape.order(), record.size());
    for (Index j = 0; j < inputs_->moves.rows(); ++j) {
      add_signal(entry(j).real(), row(inputs_->moves, j), record.size(), row(drive, 0));
      if (is_pair())
        add_signal(entry(j).imag(), row(inputs_->moves, j), drive.cols(), row(drive, 1));
    }
    columns = moved_ = filtered(drive);
    if (is_pair()) columns.row(1) *= -1;
    add_levels(settled_, columns.data());
    if (is_pair()) add_levels(Complex(0, 1) * settled_, row(columns, 1));
  }

  std::shared_ptr<const Term> at(VectorView theta) const override {
    return std::make_shared<ModeTerm>(inputs_, shape_, theta);
  }

  // The sum is Re(exit x). In the pole, x has the slope (1 / (1 - decay/z) - 1) x.
  void add_slopes(const double* weights, double* out) const override {
    const PlantRecord& record = *inputs_->record;
    const Index c = inputs_->moves.rows();
    const Index n = record.size();
    if (each_.size() == 0) {  // these serve every output
      each_ = mode_responses(decay_, inputs_->moves, record.steps());
      again_ = filtered(moved_);
      add_signal(-1, moved_.data(), moved_.size(), again_.data());
    }
    const Complex exit(weights[0], is_pair() ? weights[1] : 0);
    for (Index k = 0; k < shape_.pole_size(); ++k, out += n) {
      const Complex factor = exit * pole_slopes(k, 0);
      add_signal(factor.real(), row(again_, 0), n, out);
      if (is_pair()) add_signal(-factor.imag(), row(again_, 1), n, out);
      add_levels(factor * decay_ * settled_ * settled_, out);
    }
    for (Index j = 0; j < c; ++j) {
      for (Index part = 0; j != shape_.lead && part < shape_.order(); ++part, out += n) {
        const Complex factor = part == 0 ? exit : exit * Complex(0, 1);
        add_signal(factor.real(), row(each_, j), n, out);
        if (each_.rows() > c) add_signal(-factor.imag(), row(each_, c + j), n, out);
        record.add_level(inputs_->sources.data()[j], (factor * settled_).real(), out);
      }
    }
  }

 private:
  bool is_pair() const { return shape_.sign == 0; }

  void place_pole() {
    const auto growth = static_cast<double>(shape_.growth);
    const double rate = growth == 0 ? 0 : growth * std::exp(numbers[0]);
    const Complex pole(rate, is_pair() ? numbers[1] : shape_.sign < 0 ? kPi : 0);
    decay_ = is_pair() ? std::exp(pole) : std::exp(pole).real();
    settled_ = growth == 0 ? 0.0 : 1.0 / (1.0 - decay_);
    poles.resize(shape_.order());
    pole_slopes.setZero(numbers.size(), shape_.order());
    for (Index k = 0; k < shape_.order(); ++k) {
      poles[k] = k == 0 ? pole : std::conj(pole);
      if (growth != 0) pole_slopes(0, k) = rate;
      if (is_pair()) pole_slopes(1, k) = Complex(0, k == 0 ? 1 : -1);
    }
  }

  Complex entry(Index j) const {
    if (j == shape_.lead) return 1;
    const Index place = shape_.pole_size() + shape_.order() * (j > shape_.lead ? j - 1 : j);
    return {numbers[place], is_pair() ? numbers[place + 1] : 0};
  }

  // Adds Re(factor entry · u), for the inputs' levels before each trial.
  void add_levels(Complex factor, double* out) const {
    for (Index j = 0; j < inputs_->moves.rows(); ++j)
      inputs_->record->add_level(inputs_->sources.data()[j], (factor * entry(j)).real(), out);
  }

  // A pair's signals have their real and their imaginary part in two rows.
  Rows filtered(const Rows& drive) const {
    const Index steps = inputs_->record->steps();
    if (!is_pair()) return mode_responses(decay_, drive, steps);
    Rows out(2, drive.cols());
    for (Index first = 0; first < out.cols(); first += steps) {
      run_pole(
          decay_, steps, [&](Index t) { return Complex(drive(0, first + t), drive(1, first + t)); },
          [&](Index t, Complex y) {
            out(0, first + t) = y.real();
            out(1, first + t) = y.imag();
          });
    }
    return out;
  }

  std::shared_ptr<const DelayedInputs> inputs_;
  Shape shape_;
  Complex decay_;
  Complex settled_;  // the gain to a level
  Rows moved_;       // x, less its level before the trial
  mutable Rows each_;
  mutable Rows again_;
};

}  // namespace

Rows stacked_columns(const Terms& terms, const PlantRecord& record) {
  Index count = 0;
  Index levels = record.has_offset ? 1 : 0;
  for (const auto& term : terms) {
    count += term->columns.rows();
    for (const Complex pole : term->poles) levels = levels > 0 && pole == 0.0 ? 2 : levels;
  }
  Rows columns(count + levels, record.size());
  double* end = columns.data();
  for (const auto& term : terms) end = std::copy_n(term->columns.data(), term->columns.size(), end);
  if (levels > 0) end = std::fill_n(end, record.size(), 1.0);
  for (Index trial = 0, steps = record.steps(); levels > 1 && trial < record.trials(); ++trial)
    std::iota(end + trial * steps, end + (trial + 1) * steps, 0.0);
  return columns;
}

Terms path_terms(const SharedRecord& record, const std::vector<std::array<Index, 4>>& shapes,
                 VectorView theta) {
  Terms terms;
  Index taken = 0;
  for (const auto& shape : shapes) {
    const Index size = 1 + shape[1] + (shape[3] > 0 ? 1 : 0);
    terms.push_back(std::make_shared<PathTerm>(record, shape, take_numbers(theta, taken, size)));
  }
  return terms;
}

Terms shared_terms(const SharedRecord& record, const std::vector<std::array<Index, 3>>& modes,
                   const std::vector<Index>& sources, const std::vector<Index>& delays, bool direct,
                   VectorView theta) {
  const auto c = static_cast<Index>(sources.size());
  check_size("delays", static_cast<Index>(delays.size()), c);
  const auto inputs =
      std::make_shared<DelayedInputs>(DelayedInputs{record, sources, Rows(c, record->size())});
  for (Index j = 0; j < c; ++j) {
    const Rows late = record->moves(sources.data()[j], delays.data()[j]);
    std::copy_n(late.data(), late.size(), row(inputs->moves, j));
  }
  Terms terms;
  Index taken = 0;
  for (const auto& [sign, lead, growth] : modes) {
    if (lead < 0 || lead >= c || (sign == 0 && growth == 0)) fail("there is no such mode");
    const ModeTerm::Shape shape{sign, lead, growth};
    const Index size = shape.pole_size() + shape.order() * (c - 1);
    terms.push_back(std::make_shared<ModeTerm>(inputs, shape, take_numbers(theta, taken, size)));
  }
  if (direct) terms.push_back(std::make_shared<DirectTerm>(*inputs));
  return terms;
}

}  // namespace dopt
