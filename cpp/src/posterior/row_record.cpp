#include "dopt/posterior/row_record.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dopt/base/checks.hpp"

namespace dopt {

void Triangle::save(Snapshot& snapshot, const std::string& name) const {
  if (count == 0) return;
  snapshot.put(name, rows);
  snapshot.put_number(name + ".count", static_cast<double>(count));
  snapshot.put_number(name + ".weight", weight);
}

void Triangle::restore(const Snapshot& snapshot, const std::string& name) {
  *this = Triangle(rows.cols());
  if (!snapshot.has(name)) return;
  rows = snapshot.get(name, rows.rows(), rows.cols());
  count = snapshot.count(name + ".count");
  weight = snapshot.positive_vector(name + ".weight", 1)[0];
  check_rows(name.c_str(), rows, kLargestValue * std::sqrt(weight + 1));
}

// Givens rotations move it there, one entry at a time.
void rotate_into(double* triangle, Vector& new_row) {
  const Index width = new_row.size();
  double* row = new_row.data();
  for (Index j = 0; j < width; ++j) {
    double* top = triangle + j * width;
    const double length = std::sqrt(top[j] * top[j] + row[j] * row[j]);
    if (row[j] == 0 || length == 0) continue;
    const double cosine = top[j] / length;
    const double sine = row[j] / length;
#pragma omp simd
    for (Index i = j; i < width; ++i) {
      const double old = top[i];
      top[i] = cosine * old + sine * row[i];
      row[i] = cosine * row[i] - sine * old;
    }
  }
}

void RowRecord::add(VectorView x, VectorView y, double keep) {
  constexpr Index kFirstCheckpoint = 80;
  row_ << x, y;
  if (keep < 1) all_.rows *= std::sqrt(keep);
  rotate_into(all_.rows.data(), row_);
  ++all_.count;
  all_.weight = keep * all_.weight + 1;
  if (keep < 1 || all_.count < std::max(kFirstCheckpoint, newer_.count * 3 / 2)) return;
  std::swap(older_, newer_);
  newer_ = all_;
}

void RowRecord::save(Snapshot& snapshot, const std::string& name) const {
  all_.save(snapshot, name + ".all");
  newer_.save(snapshot, name + ".newer");
  older_.save(snapshot, name + ".older");
}

void RowRecord::restore(const Snapshot& snapshot, const std::string& name) {
  all_.restore(snapshot, name + ".all");
  newer_.restore(snapshot, name + ".newer");
  older_.restore(snapshot, name + ".older");
}

}  // namespace dopt
