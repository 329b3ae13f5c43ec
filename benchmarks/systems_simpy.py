"""The crew case of data/systems/crews.toml as a plain SimPy model."""

import random

import simpy

PRIORITIES = (1, 1, 1, 2, 2)


def cost_rate(horizon: float, warmup: float, crews: int, age_limit: float, seed: int) -> float:
    env, rng = simpy.Environment(), random.Random(seed)
    pool = simpy.PriorityResource(env, crews)
    cost = 40 * crews * (horizon - warmup)
    down_since: dict[int, float] = {}

    def part(number: int, priority: int):
        nonlocal cost
        while True:
            life = rng.weibullvariate(20, 1.5)
            yield env.timeout(min(life, age_limit))
            if life < age_limit and env.now > warmup:
                cost += 4000
            down_since[number] = max(env.now, warmup)
            with pool.request(priority) as crew:
                yield crew
                if env.now > warmup:
                    cost += 1000
                yield env.timeout(rng.weibullvariate(2, 1.5))
            cost += 900 * max(env.now - down_since.pop(number), 0)

    for number, priority in enumerate(PRIORITIES):
        env.process(part(number, priority))
    env.run(horizon)
    cost += 900 * sum(horizon - since for since in down_since.values())
    return cost / (horizon - warmup)
