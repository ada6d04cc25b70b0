"""The continuous stirred tank reactor.

The state is the temperature T_r [K] and the concentration C_A [kmol/m3]; the input is the coolant
temperature T_c [K]. Time is in hours.
"""

from functools import cached_property
from math import exp
from typing import Literal

import numba
from numba.extending import register_jitable
from pydantic import Field, PositiveFloat, PositiveInt

from pcls_bench.api.settings import Settings

Constants = tuple[float, ...]


class Reactor(Settings):
    """The plant. The paper cites a textbook reactor and gives none of its constants."""

    dilution: PositiveFloat = Field(description="F/V [1/h]")
    rate_factor: PositiveFloat = Field(description="k0 [1/h]")
    activation_energy: PositiveFloat = Field(description="E [kcal/kmol]")
    gas_constant: PositiveFloat = Field(description="R [kcal/(kmol K)]")
    reaction_heat: float = Field(description="dH [kcal/kmol]")
    heat_capacity: PositiveFloat = Field(description="rho Cp [kcal/(m3 K)]")
    heat_transfer: PositiveFloat = Field(description="UA/V [kcal/(m3 K h)]")
    feed_temperature: PositiveFloat = Field(description="T_f [K]")
    feed_concentration: PositiveFloat = Field(description="C_Af [kmol/m3]")
    sample_time: PositiveFloat = Field(description="T_s [h]")
    substeps: PositiveInt = Field(description="Runge-Kutta steps of the plant in one sample time")
    integrator: Literal["runge_kutta", "euler"] = Field(
        "runge_kutta", description="of the plant; euler takes one step in each sample time"
    )
    start: tuple[float, float, float] = Field(description="T_r, C_A and T_c at the start of a run")

    def rate_constant(self, temperature: float) -> float:
        """Give the Arrhenius factor [1/h]."""
        return self.rate_factor * exp(-self.activation_energy / (self.gas_constant * temperature))

    @cached_property
    def _constants(self) -> Constants:
        heating = -self.reaction_heat
        cooling = self.heat_transfer
        activation = self.activation_energy / self.gas_constant
        feed = self.feed_temperature
        return (
            *(self.dilution, self.rate_factor, activation, feed, self.feed_concentration),
            *(heating / self.heat_capacity, cooling / self.heat_capacity),
        )

    def derivative(self, T: float, CA: float, coolant: float) -> tuple[float, float]:
        """Give dT_r/dt and dC_A/dt."""
        return _derivative(T, CA, coolant, self._constants)

    def jacobian(self, T: float, CA: float) -> tuple[list[float], list[float]]:
        """Differentiate each entry of `derivative` by T_r, C_A and T_c."""
        k = self.rate_constant(T)
        (*_, heating, cooling) = self._constants
        slope = k * CA * self.activation_energy / (self.gas_constant * T**2)
        return (
            [heating * slope - self.dilution - cooling, heating * k, cooling],
            [-slope, -self.dilution - k, 0.0],
        )

    def advance(self, T: float, CA: float, coolant: float) -> tuple[float, float]:
        """Integrate over one sample time."""
        if self.integrator == "euler":
            dT, dCA = self.derivative(T, CA, coolant)
            return T + self.sample_time * dT, CA + self.sample_time * dCA
        h = self.sample_time / self.substeps
        return _runge_kutta(T, CA, coolant, self._constants, h, self.substeps)


@register_jitable
def _derivative(T: float, CA: float, coolant: float, constants: Constants) -> tuple[float, float]:
    dilution, factor, activation, feed_T, feed_CA, heating, cooling = constants
    rate = factor * exp(-activation / T) * CA
    return (
        dilution * (feed_T - T) + heating * rate + cooling * (coolant - T),
        dilution * (feed_CA - CA) - rate,
    )


@numba.njit
def _runge_kutta(
    T: float, CA: float, coolant: float, constants: Constants, h: float, steps: int
) -> tuple[float, float]:
    """Compiled, as it would otherwise take longer than the controller's step."""
    for _ in range(steps):
        a1, b1 = _derivative(T, CA, coolant, constants)
        a2, b2 = _derivative(T + h / 2 * a1, CA + h / 2 * b1, coolant, constants)
        a3, b3 = _derivative(T + h / 2 * a2, CA + h / 2 * b2, coolant, constants)
        a4, b4 = _derivative(T + h * a3, CA + h * b3, coolant, constants)
        T += h / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
        CA += h / 6 * (b1 + 2 * b2 + 2 * b3 + b4)
    return T, CA
