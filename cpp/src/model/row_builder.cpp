#include "dopt/model/row_builder.hpp"

#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

RowBuilder::RowBuilder(const Model& model)
    : model_(model),
      history_(model),
      x_(model.n_regressors()),
      y_(model.n_units),
      defined_at_(Vector::Constant(model.n_inputs, kNaN)) {}

Status RowBuilder::prepare(VectorView u, VectorView r, bool predicted) {
  check_size("stimulus", u.size(), model_.n_inputs);
  check_size("response", r.size(), model_.n_units);
  check_values("stimulus", u);
  const Likelihood& likelihood = *model_.likelihood;
  if (const Index i = likelihood.read(*model_.nonlinearity, r, predicted, y_); i >= 0) {
    fail("response must be ", likelihood.possible(), ", got ", r[i], " at ", describe(i),
         ". Mark a missing value with NaN");
  }
  history_.state(u, x_);
  const bool is_defined = !model_.features || add_features(predicted, r);
  const bool ordinary = r.cwiseAbs().sum() + y_.cwiseAbs().sum() <= kLargestValue;
  const Status status = ordinary ? Status::used : classify(r);
  if (!ordinary) y_ = r.array().isNaN().select(r, y_);  // whatever g⁻¹ made of a NaN
  const bool is_whole = history_.complete() && is_defined;
  return status == Status::used && !is_whole ? Status::incomplete : status;
}

void RowBuilder::foresee(RowsView inputs, RowsView responses) {
  if (!model_.features || !model_.features->prefers_batches()) return;
  check_shape("inputs", inputs.rows(), inputs.cols(), responses.rows(), model_.n_inputs);
  check_size("response", responses.cols(), model_.n_units);
  History future = history_;
  foreseen_.setZero(x_.size(), inputs.rows());
  n_passed_ = foreseen_.cols();
  for (Index t = 0; t < inputs.rows(); ++t) {
    future.state(inputs.row(t).transpose(), foreseen_.col(t));
    future.push(inputs.row(t).transpose(), responses.row(t).transpose());
  }
  model_.features->evaluate(foreseen_);
  n_passed_ = 0;
}

// Returns whether they are defined. An imputed response makes a state that was not foreseen.
bool RowBuilder::add_features(bool predicted, VectorView r) {
  const Index n = model_.n_states();
  auto features = x_.tail(x_.size() - n);
  const Index t = n_passed_ < foreseen_.cols() ? n_passed_++ : -1;
  if (!history_.complete()) {
    features.setZero();
  } else if (t >= 0 && foreseen_.col(t).head(n) == x_.head(n)) {
    x_ = foreseen_.col(t);
  } else {
    model_.features->evaluate(x_);
  }
  if (predicted) features = (features.array().abs() <= kLargestValue).select(features, 0.0);
  if ((features.array().abs() <= kLargestValue).all()) {
    if (history_.complete()) defined_at_ = model_.inputs().newest_in(x_);
    return true;
  }
  // A stimulus that is to blame can be refused. An earlier step cannot, and must pass.
  if (!r.array().isNaN().all() && (defined_at_.hasNaN() || is_newest_stimulus_to_blame()))
    check_values("the features", features);
  features.setZero();
  return false;
}

bool RowBuilder::is_newest_stimulus_to_blame() const {
  Vector x = x_;
  model_.inputs().newest_in(x) = defined_at_;
  model_.features->evaluate(x);
  return model_.input_delay == 0 && (x.array().abs() <= kLargestValue).all();
}

Status RowBuilder::classify(VectorView r) const {
  bool missing = false;
  bool on_edge = false;
  for (Index i = 0; i < r.size(); ++i) {
    if (std::isnan(r[i])) {
      missing = true;
    } else if (std::abs(r[i]) > kLargestValue ||
               (std::isfinite(y_[i]) && std::abs(y_[i]) > kLargestValue)) {
      fail("response must be finite and at most ", kLargestValue, " in magnitude, got ", r[i],
           " at ", describe(i), ". If this is an overflow, the plant is unstable; mark a missing ",
           "value with NaN");
    } else if (std::isnan(y_[i])) {
      reject_out_of_range(i, r[i]);
    } else if (std::isinf(y_[i])) {
      on_edge = true;
    }
  }
  if (missing) return Status::missing;
  return on_edge ? Status::on_edge : Status::used;
}

void RowBuilder::reject_out_of_range(Index unit, double response) const {
  const double lower = model_.nonlinearity->lower()[unit];
  if (lower == -kInfinity) {
    fail("response must be in the nonlinearity's range, got ", response, " at ", describe(unit),
         ", whose inverse is NaN. Give the model a nonlinearity that covers it");
  }
  fail("response must be in the nonlinearity's range [", lower, ", ",
       model_.nonlinearity->upper()[unit], "], got ", response, " at ", describe(unit),
       ". Set the range on the model, as in nonlinearity=dopt.Logistic(lower=0, upper=80), or tell "
       "a glitch as NaN");
}

std::string RowBuilder::describe(Index unit) const {
  const auto index = static_cast<std::size_t>(unit);
  const std::string text = "unit " + std::to_string(unit);
  return index < model_.unit_names.size() ? text + " (" + model_.unit_names[index] + ")" : text;
}

}  // namespace dopt
