// Is told steps as a Learner is, and reduces their usable rows [x y] to one triangle.
#pragma once

#include <optional>

#include "dopt/model/row_builder.hpp"
#include "dopt/posterior/row_compressor.hpp"
#include "dopt/posterior/row_record.hpp"

namespace dopt {

class RowReducer {
 public:
  RowReducer(const Model& model, bool for_tuning)
      : rows_(model), compressor_(model.n_regressors() + model.n_units) {
    if (for_tuning) record_.emplace(model.n_regressors() + model.n_units);
  }

  Status tell(VectorView u, VectorView r) {
    const Status status = rows_.prepare(u, r);
    if (status == Status::used) compressor_.add(rows_.x(), rows_.y());
    if (status == Status::used && record_) record_->add(rows_.x(), rows_.y());
    rows_.commit(u, r);
    return status;
  }
  void foresee(RowsView inputs, RowsView responses) { rows_.foresee(inputs, responses); }
  void new_trial() { rows_.history().clear(); }

  const Model& model() const { return rows_.model(); }
  Rows triangle() { return compressor_.triangle(); }  // for Posterior::absorb
  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): it throws if none was asked for
  const RowRecord& record() const { return record_.value(); }

 private:
  RowBuilder rows_;
  RowCompressor compressor_;
  std::optional<RowRecord> record_;
};

}  // namespace dopt
