#include "dopt/mapping/trials.hpp"

#include <algorithm>
#include <cmath>

#include "dopt/base/checks.hpp"

namespace dopt {

Trials::Trials(Index n_targets, Index n_cells)
    : n_targets_(n_targets), flashes_(static_cast<std::size_t>(n_cells)) {}

void Trials::add(VectorView powers, VectorView responses) {
  Index lowest = 0;
  if (powers.minCoeff(&lowest) < 0) {
    fail("stimulus must be zero or more under likelihood='synaptic', got ", powers[lowest],
         " on channel ", lowest);
  }
  for (Index j = 0; j < n_cells(); ++j) {
    if (powers[j] > 0) add_flash(j, {size(), powers[j]});
  }
  for (const double response : responses)
    responses_.push_back(std::isfinite(response) ? response : kNaN);
}

void Trials::add_flash(Index cell, Flash flash) {
  flashes_.data()[cell].push_back(flash);
  highest_ = std::max(highest_, flash.power);
  ++n_flashes_;
}

void Trials::save(Snapshot& snapshot) const {
  Rows table(n_flashes_, 3);
  for (Index j = 0, row = 0; j < n_cells(); ++j) {
    for (const auto& [trial, power] : flashes(j))
      table.row(row++) << static_cast<double>(j), static_cast<double>(trial), power;
  }
  snapshot.put("map.flashes", std::move(table));
  snapshot.put("map.responses", responses());
}

void Trials::restore(const Snapshot& snapshot) {
  *this = Trials(n_targets_, n_cells());
  const Rows& told = snapshot.unchecked("map.responses");
  check_shape("map.responses", told.rows(), told.cols(), told.rows(), n_targets_);
  if (told.array().isInf().any()) fail("map.responses must be finite, or NaN where missing");
  responses_.assign(told.data(), told.data() + told.size());
  const Rows& table = snapshot.get("map.flashes", snapshot.unchecked("map.flashes").rows(), 3);
  for (const auto& row : table.rowwise()) {
    if (row.minCoeff() < 0 || row[0] >= static_cast<double>(n_cells()) ||
        row[1] >= static_cast<double>(size())) {
      fail("map.flashes must list a cell, a trial and a power in each row");
    }
    add_flash(static_cast<Index>(row[0]), {static_cast<Index>(row[1]), row[2]});
  }
}

}  // namespace dopt
