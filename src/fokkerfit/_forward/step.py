"""One time step of one particle, in JAX. Simulation, prediction, first passage and the fits all take this step.

A process offers `born` and `step`. Both are pure functions of random numbers that the caller draws, so a fit can hold
those numbers fixed and differentiate. The caller also chooses the lengths of the steps, and maps over the particles.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._model.arrays import Array, Scalar
from .._model.dynamics import reactions
from .._model.equation import Equation


class Particle(NamedTuple):
    """A particle, or with a leading axis a cloud. In a plain population all fields but the first are empty."""

    z: Array  # the coordinates, measured and then hidden
    traits: Array  # a standard normal number for each parameter that varies between particles
    state: Array  # an indicator for each state
    weight: Array  # one number: how many particles this one stands for

    @staticmethod
    def of(equation: Equation, row: Array) -> "Particle":
        """Take a `row` apart."""
        traits = equation.dimension
        state = traits + equation.population.traits
        weight = state + len(equation.population.state_names)
        return Particle(row[..., :traits], row[..., traits:state], row[..., state:weight], row[..., weight:])

    @property
    def row(self) -> Array:
        """All fields side by side, which is how `Equation` reads a particle and how a cloud is stored."""
        return jnp.concatenate(self, axis=-1) if self.weight.size else self.z

    def at(self, z: Array) -> "Particle":
        """Return the same particle at another place."""
        return self._replace(z=z)


class Variates(NamedTuple):
    """The random numbers of one step. Those that an equation has no use for may be anything."""

    normal: Array  # one for each axis, as are the next three
    signs: Array  # ±1
    stable: Array
    walls: Array  # uniform: a small one means that a wall was touched
    switches: Array  # two uniform numbers, for the step's two halves: a small one means a switch


class Guard(NamedTuple):
    """The guard against overshoot, in scaled units.

    After a far jump a steep drift would throw a particle still further out on the other side. So the drift may move it
    by no more than about its distance from the origin, and it returns over a few steps.
    """

    by_axis: bool = False  # whether each axis is limited alone, so that independent axes stay independent
    furthest: float = 1e5  # no coordinate grows beyond this

    def limited(self, move: Array, z: Array) -> Array:
        """Shorten a move m from z to the length r (1 - r / 4|m|), where r ≈ max(|z|, 2), if it is longer than r / 2.

        That length is differentiable in m, and never reaches r.
        """
        move = jnp.clip(move, -1e9, 1e9)
        if self.by_axis:
            reach = jnp.maximum(jnp.abs(z), 2)
            room = reach / jnp.maximum(jnp.abs(move), reach / 2)
        else:
            room = jax.lax.rsqrt(jnp.maximum((move**2).sum() / ((z**2).sum() + 4), 0.25))
        return move * room * (1 - room / 4)


class Heun(NamedTuple):
    """One step of Heun's method, which takes the mean of two Euler moves. Their difference estimates its error."""

    end: Particle
    points: tuple[Array, Array]  # at which the drift was read
    moves: tuple[Array, Array]


class Split(NamedTuple):
    """How long the drift acts before a step's noise and after it, in Strang's splitting.

    Each is half the step. But where nothing happens between two steps, one's `after` may be left to the next one's
    `before`, which halves the work.
    """

    before: Scalar
    after: Scalar | None = None


class Diffusion(NamedTuple):
    """The process dZ = a ds + σ dB + ε dL with its walls, growth and switches. Away from walls its weak order is 2."""

    equation: Equation
    coefficients: Array
    guard: Guard | None = Guard()  # None is for a caller that checks each step's error itself
    pace: Scalar = 1.0  # a factor on the drift

    def born(self, seen: Array, normals: Array, uniform: Scalar) -> Particle:
        """Complete measured coordinates to a particle, with a normal number for each hidden coordinate and trait."""
        equation, population = self.equation, self.equation.population
        for_hidden, traits = jnp.split(normals, [len(population.hidden_columns)])
        z, state, weight = seen, jnp.zeros(0), jnp.ones(())
        if population.hidden:
            hidden = population.hidden.first(self.coefficients[equation.where("hidden")], equation.scaling, for_hidden)
            z = jnp.concatenate([seen, hidden])
        if population.states:
            state, weight = population.states.first(self.coefficients[equation.where("states")], uniform)
        if population.walls:
            z = equation.bounds.within(z, jnp)
        return Particle(*(jnp.ravel(field).astype(z.dtype) for field in (z, traits, state, weight)))

    def step(self, particle: Particle, s: Scalar, length: Scalar, variates: Variates) -> Particle:
        """Return the particle at time s + length. Its state may switch before it moves, and after."""
        particle = self.switched(particle, s, length / 2, variates.switches[0])
        particle, _ = self.moved(particle, s + length / 2, length, variates)
        return self.switched(particle, s + length, length / 2, variates.switches[1])

    def switched(self, particle: Particle, s: Scalar, duration: Scalar, uniform: Scalar) -> Particle:
        """Let the state switch for this `duration`, at the rates of time s. The weight carries their derivative."""
        states = self.equation.population.states
        if states is None or not states.switches:
            return particle
        rates = reactions(self.equation, self.coefficients, particle.row, s)[1:]
        state, factor = states.after(particle.state, duration * rates, uniform)
        return particle._replace(state=state, weight=particle.weight * factor)

    def moved(
        self,
        particle: Particle,
        middle: Scalar,
        length: Scalar,
        variates: Variates,
        split: Split | None = None,
        pushes: Array | tuple[float, float] = (0.0, 0.0),
    ) -> tuple[Particle, list[Heun]]:
        """Return the particle after the drift, noise, walls and growth of a step, and the drift's own steps.

        Without a `split` the noise acts inside one step of Heun's method. That reads the drift twice, where a whole
        split step reads it four times. The `pushes` are added to the first two readings, to differentiate by.
        """
        equation, start = self.equation, particle
        is_free = ~equation.bounds.is_stuck(start.z) if equation.population.has_wall("absorb") else True

        def noise(z: Array) -> Array:
            return is_free * self.noise(start.at(z), middle, length, variates)

        if split is None:
            drifts = [self._heun(start, middle - length / 2, length, is_free, pushes, noise)]
            particle = drifts[0].end
        else:
            drifts = [self._heun(start, middle - split.before, split.before, is_free, pushes)]
            particle = start.at(drifts[0].end.z + noise(drifts[0].end.z))
            if split.after is not None:
                drifts.append(self._heun(particle, middle, split.after, is_free))
                particle = drifts[1].end
        if self.guard:
            particle = particle.at(jnp.clip(particle.z, -self.guard.furthest, self.guard.furthest))
        if equation.population.walls:
            variances = length * (equation.sigma(self.coefficients, start.row, middle) ** 2).sum(axis=1)
            z, factor = equation.bounds.after_step(start.z, particle.z, variances, variates.walls)
            particle = particle._replace(z=z, weight=particle.weight * factor)
        if equation.population.growth:
            particle = particle._replace(weight=particle.weight * self.grown(start, particle, middle, length))
        return particle, drifts

    def _heun(
        self,
        particle: Particle,
        s: Scalar,
        length: Scalar,
        is_free: Array | bool,
        pushes: Array | tuple[float, float] = (0.0, 0.0),
        noise: Callable[[Array], Array] | None = None,
    ) -> Heun:
        """Take z to z + w + (m₁ + m₂) / 2, with m₁ = h a(z), m₂ = h a(z + m₁ + w), and any noise w from z + m₁ / 2."""

        def move(point: Array, time: Scalar, push: Scalar, origin: Array) -> Array:
            velocity = self.equation.velocity(self.coefficients, particle.at(point).row, time)
            euler = length * self.pace * (velocity + push)
            return is_free * (self.guard.limited(euler, origin) if self.guard else euler)

        first = move(particle.z, s, pushes[0], particle.z)
        shaken = particle.z + noise(particle.z + first / 2) if noise else particle.z
        predicted = shaken + first
        second = move(predicted, s + length, pushes[1], shaken)
        return Heun(particle.at(shaken + (first + second) / 2), (particle.z, predicted), (first, second))

    def noise(self, particle: Particle, s: Scalar, length: Scalar, variates: Variates) -> Array:
        """Return how far the noise alone moves the particle: σ √h N + (ε^α h)^(1/α) L, for a step of length h."""
        equation, coefficients, z = self.equation, self.coefficients, particle.z
        normal, signs = variates.normal, variates.signs

        def kick(place: Array, increment: Array) -> Array:
            return equation.kick(coefficients, particle.at(place).row, s, jnp.sqrt(length) * increment)

        total = kick(z, normal) if equation.brownian.is_present else jnp.zeros_like(z)
        if equation.brownian.varies:
            # Platen's scheme of weak order 2, which takes the derivatives of σ by differences.
            probe = kick(z, signs)
            curvature = kick(z + probe, normal) + kick(z - probe, normal) - 2 * total
            slope = kick(z + total, normal) - kick(z - total, normal)
            total += (curvature + slope - kick(z + probe, signs) + kick(z - probe, signs)) / 4
        if equation.has_jumps:
            rates = equation.rates(coefficients)
            # The inner `where` keeps the derivative finite at a rate of 0.
            size = jnp.exp(jnp.log(jnp.where(rates > 0, rates, 1) * length) / equation.alpha(coefficients))
            total += jnp.where(rates > 0, size, 0) * variates.stable
        return total

    def grown(self, start: Particle, end: Particle, middle: Scalar, length: Scalar) -> Array:
        """Return the factor exp(∫ growth ds) over a step, by the trapezoid rule."""
        early = self.equation.growth(self.coefficients, start.row, middle - length / 2)
        late = self.equation.growth(self.coefficients, end.row, middle + length / 2)
        return jnp.exp(length / 2 * (early + late))


def stable_factors(alpha: float | np.ndarray, angle: np.ndarray, waiting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two factors of a variate with characteristic function exp(-|k|^α), by Chambers, Mallows and Stuck.

    `angle` is uniform between ±π/2, and `waiting` is a standard exponential.
    """
    power = 1 / alpha - 1
    return np.sin(alpha * angle) * np.cos((1 - alpha) * angle) ** power / np.cos(angle) ** (1 / alpha), waiting**-power


def stable_draws(alpha: float | np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw variates with characteristic function exp(-|k|^α)."""
    angle = rng.uniform(-np.pi / 2, np.pi / 2, shape)
    return np.multiply(*stable_factors(alpha, angle, rng.standard_exponential(shape)))


def draw_noise(equation: Equation, alpha: Scalar, count: int, rng: np.random.Generator) -> Variates:
    """Draw the noise of one step for `count` particles. The numbers for walls and switches are left to the caller."""
    shape, unused = (count, equation.dimension), np.zeros((count, 1))
    normal = rng.standard_normal(shape) if equation.brownian.is_present else unused
    signs = rng.choice([-1.0, 1.0], shape) if equation.brownian.varies else unused
    stable = stable_draws(np.asarray(alpha), shape, rng) if equation.has_jumps else unused
    return Variates(normal, signs, stable, unused, unused)
