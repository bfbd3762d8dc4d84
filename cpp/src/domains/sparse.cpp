#include "dopt/domains/sparse.hpp"

#include <algorithm>

#include "dopt/base/checks.hpp"
#include "dopt/solvers/largest.hpp"

namespace dopt {
namespace {

Index checked_max_active(Index max_active, Index size) {
  if (max_active < 1) fail("max_active must be at least 1, got ", max_active);
  return std::min(max_active, size);
}

}  // namespace

Sparse::Sparse(VectorView upper, Index max_active, Index rest)
    : Domain(Vector::Zero(upper.size()), upper),
      rest_(static_cast<double>(rest)),
      waits_(Vector::Zero(size())),
      max_active_(checked_max_active(max_active, size())),
      maximizer_(size(), max_active_),
      minimizer_(size(), max_active_),
      benefit_(size()),
      scratch_(size()),
      deck_((upper.array() > 0).count() + 1) {
  if (rest < 0) fail("rest must be zero or more, got ", rest);
  find_ready();
}

void Sparse::find_ready() {
  ready_ = (waits_.array() > 0).select(0, upper());
  n_usable_ = (ready_.array() > 0).count();
}

void Sparse::advance(VectorView delivered) {
  if (rest_ == 0) return;
  waits_ = (delivered.array() > 0).select(rest_, (waits_.array() - 1).max(0.0));
  find_ready();
}

void Sparse::transfer(const Transfer& field) {
  if (rest_ == 0) return;
  field("domain.waits", waits_);
  find_ready();
}

void Sparse::maximize(const Quadratic& quadratic, const Effort& effort, Solution& solution) {
  maximizer_.solve(quadratic, ready_, effort, solution);
}

void Sparse::minimize(const Quadratic& quadratic, const Effort& effort, Solution& solution) {
  minimizer_.solve(quadratic, ready_, effort, solution);
}

// Keeps the channels that come closest to u by being on.
void Sparse::project(VectorRef u) {
  benefit_ = u;
  u = u.cwiseMax(0).cwiseMin(ready_);
  benefit_ = u.cwiseProduct(2 * benefit_ - u);
  const double least = gather_largest(benefit_, max_active_, scratch_);
  Index ties = (scratch_.head(max_active_).array() == least).count();  // the first ones stay on
  for (Index i = 0; i < size(); ++i) {
    const bool stays = benefit_[i] >= least && (benefit_[i] > least || ties-- > 0);
    if (!stays) u[i] = 0;
  }
}

// Every set of `count` usable channels is equally likely.
void Sparse::switch_on(Index count, Random& random, VectorRef u) const {
  u.setZero();
  if (size() > 100 && 4 * count < n_usable_) {  // a few of many: draw until they are distinct
    while (count > 0) {
      const Index i = random.below(size());
      if (u[i] == ready_[i]) continue;
      u[i] = ready_[i];
      --count;
    }
    return;
  }
  for (Index i = 0, left = n_usable_; i < size(); ++i) {
    if (ready_[i] == 0 || random.below(left--) >= count) continue;
    u[i] = ready_[i];
    --count;
  }
}

void Sparse::draw_uniform(Random& random, VectorRef u) {
  switch_on(max_active_, random, u);
  for (double& level : u) level *= random.uniform();
}

// Every vertex is equally likely, so k channels are on with a weight of C(usable, k).
void Sparse::draw_vertex(Random& random, VectorRef u) {
  Index count = 0;
  double total = 1;  // of the weights up to k, relative to k's own
  for (Index k = 1; k <= std::min(max_active_, n_usable_); ++k) {
    total = 1 + total * static_cast<double>(k) / static_cast<double>(n_usable_ - k + 1);
    if (random.uniform() * total < 1) count = k;
  }
  switch_on(count, random, u);
}

void Sparse::shuffle(std::uint64_t seed) {
  Random random(seed);
  for (Index i = 0, dealt = 0; i <= size(); ++i) {
    if (i < size() && upper()[i] == 0) continue;
    const Index place = random.below(dealt + 1);
    deck_[dealt++] = deck_[place];
    deck_[place] = i;
  }
}

// The blank varies how many are on, which tells their weights from the intercept.
void Sparse::deal(const Turn& turn, Random& /*random*/, VectorRef u) {
  const auto cards = static_cast<Index>(deck_.size());
  const Index count = std::min(max_active_, std::max<Index>(cards / 2, 1));
  const Index first = count * (rest_ > 0 ? turn.step : turn.step / turn.hold);
  u.setZero();
  for (Index k = first; k < first + count; ++k) {
    if (k == first || k % cards == 0) shuffle(turn.seed + static_cast<std::uint64_t>(k / cards));
    const Index i = deck_[k % cards];
    if (i < size()) u[i] = ready_[i];
  }
}

}  // namespace dopt
