// Reads recorded trials into one triangle that stands for all their usable rows [x y].
#pragma once

#include "dopt/model/row_builder.hpp"
#include "dopt/posterior/row_compressor.hpp"

namespace dopt {

class RecordingReader {
 public:
  explicit RecordingReader(const Model& model)
      : rows_(model), compressor_(model.n_regressors() + model.n_units) {}

  Status tell(VectorView u, VectorView r) {
    const Status status = rows_.prepare(u, r);
    if (status == Status::used) compressor_.add(rows_.x(), rows_.y());
    rows_.commit(u, r);
    return status;
  }
  void new_trial() { rows_.history().clear(); }

  // For Posterior::absorb.
  Rows triangle() { return compressor_.triangle(); }

 private:
  RowBuilder rows_;
  RowCompressor compressor_;
};

}  // namespace dopt
