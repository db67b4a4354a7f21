"""Compare a solver of your own with the baselines. From a shell:

iscc-gym compare --env mixed --solver GA=examples/genetic_algorithm.py:search
"""

import numpy as np

import iscc_agents
import iscc_gym


def search(problem, size=50, generations=100):
    """A genetic algorithm with PSO's number of evaluations. Genes are actions in [-1, 1]."""
    rng = np.random.default_rng(0)
    genes = rng.uniform(-1, 1, (size, problem.num_cells + 2))
    for generation in range(generations + 1):
        allocations = iscc_gym.to_allocation(genes)
        ranked = np.argsort(-iscc_gym.evaluate(problem, allocations).utility)
        mothers, fathers = genes[ranked[rng.integers(size // 5, size=(2, size))]]
        children = np.where(rng.random(genes.shape) < 0.5, mothers, fathers)
        mutations = rng.normal(0, 0.3 * 0.96**generation, genes.shape)
        children += mutations * (rng.random(genes.shape) < 0.3)
        genes = np.vstack([genes[ranked[0]], children[1:].clip(-1, 1)])  # keep the best unchanged
    return allocations[ranked[0]]


if __name__ == "__main__":
    print(iscc_agents.compare("de", solvers={"GA": search}, env="mixed", episodes=30))
