// All rows [x y] so far as a triangle, which does not depend on the prior, and the same of the
// earlier rows alone, so that a prior can be tried on the later ones.
#pragma once

#include "dopt/base/snapshot.hpp"

namespace dopt {

// An upper triangle R with RᵀR = Σ weight z zᵀ. No more of its rows are nonzero than were added.
struct Triangle {
  explicit Triangle(Index width) : rows(Rows::Zero(width, width)) {}

  bool is_empty_at(Index row) const { return rows(row, row) == 0; }
  void save(Snapshot& snapshot, const std::string& name) const;
  void restore(const Snapshot& snapshot, const std::string& name);

  Rows rows;
  Index count = 0;
  double weight = 0;  // the count, less what forgetting has discounted
};

// Adds a row, which it overwrites, to such a triangle, stored by rows.
void rotate_into(double* triangle, Vector& new_row);

class RowRecord {
 public:
  explicit RowRecord(Index width) : all_(width), newer_(width), older_(width), row_(width) {}

  // Adds a row after discounting the earlier ones by `keep`.
  void add(VectorView x, VectorView y, double keep = 1);

  const Triangle& all() const { return all_; }
  // The first 53 to 80 % of the rows. Empty while they are few, and under forgetting.
  const Triangle& earlier() const { return 5 * newer_.count <= 4 * all_.count ? newer_ : older_; }

  void save(Snapshot& snapshot, const std::string& name) const;
  void restore(const Snapshot& snapshot, const std::string& name);

 private:
  Triangle all_;
  Triangle newer_;  // two checkpoints
  Triangle older_;
  Vector row_;
};

}  // namespace dopt
