#include "dopt/base/eigenbasis.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <stdexcept>

namespace dopt {

Eigenbasis::Eigenbasis(Index size)
    : reflections_(size, size),
      scales_(std::max<Index>(size - 1, 0)),
      values_(size),
      off_diagonal_(scales_.size()),
      rotations_(size, size),
      product_(size) {}

void Eigenbasis::compute(MatrixView a, double factor) {
  constexpr Index kMostSweeps = 30;  // for each eigenvalue, as in LAPACK
  reflections_ = a * factor;
  Eigen::internal::tridiagonalization_inplace(reflections_, scales_);
  values_ = reflections_.diagonal();
  for (Index k = 0; k < scales_.size(); ++k) off_diagonal_[k] = reflections_(k + 1, k);
  rotations_.setIdentity();
  if (Eigen::internal::computeFromTridiagonal_impl(values_, off_diagonal_, kMostSweeps, true,
                                                   rotations_) != Eigen::Success) {
    throw std::domain_error("the eigenvalues did not converge");
  }
}

void Eigenbasis::to_axes(VectorRef v) {
  for (Index k = 0; k < scales_.size(); ++k) reflect(k, v);
  product_.noalias() = rotations_.transpose() * v;
  v = product_;
}

void Eigenbasis::from_axes(VectorRef v) {
  product_.noalias() = rotations_ * v;
  v = product_;
  for (Index k = scales_.size() - 1; k >= 0; --k) reflect(k, v);
}

// v ← (I - scale h hᵀ) v for the k-th Householder vector h = [0; 1; tail].
void Eigenbasis::reflect(Index k, VectorRef v) const {
  const Index rest = v.size() - k - 2;
  const auto tail = reflections_.col(k).tail(rest);
  const double step = scales_[k] * (v[k + 1] + tail.dot(v.tail(rest)));
  v[k + 1] -= step;
  v.tail(rest) -= step * tail;
}

}  // namespace dopt
