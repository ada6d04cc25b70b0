"""The continuous stirred tank reactor (CSTR) of Section VI, as a nonlinear plant.

The state is the reactor temperature T_r [K] and the concentration C_A [kmol/m3] of the reactant.
The input is the coolant temperature T_c [K]. Time is in hours. An exothermic first-order reaction
with the Arrhenius rate constant k = k0 exp(-E / (R T_r)) gives

    dT_r/dt = F/V (T_f - T_r) - dH / (rho Cp) k C_A + UA / (V rho Cp) (T_c - T_r)
    dC_A/dt = F/V (C_Af - C_A) - k C_A.

The plant is simulated by the classical fourth-order Runge-Kutta method, or by one forward Euler
step. The paper cites a textbook for the model, and prints only its feed and its sample time.
"""

from functools import cached_property
from math import exp
from typing import Literal

import numba
from numba.extending import register_jitable
from pydantic import Field, PositiveFloat, PositiveInt

from pcls_bench.api.settings import Settings

Coefficients = tuple[float, ...]
"""The coefficients of the differential equations, as a plain tuple that Numba can take."""


class CSTR(Settings):
    """The physical constants of the reactor, and how it is simulated."""

    dilution: PositiveFloat = Field(description="dilution rate F/V [1/h]")
    rate_factor: PositiveFloat = Field(description="pre-exponential factor k0 [1/h]")
    activation_energy: PositiveFloat = Field(description="activation energy E [kcal/kmol]")
    gas_constant: PositiveFloat = Field(description="gas constant R [kcal/(kmol K)]")
    reaction_heat: float = Field(description="heat of reaction dH [kcal/kmol]")
    heat_capacity: PositiveFloat = Field(
        description="volumetric heat capacity rho Cp [kcal/(m3 K)]"
    )
    heat_transfer: PositiveFloat = Field(
        description="heat transfer per volume UA/V [kcal/(m3 K h)]"
    )
    feed_temperature: PositiveFloat = Field(description="feed temperature T_f [K]")
    feed_concentration: PositiveFloat = Field(description="feed concentration C_Af [kmol/m3]")
    sample_time: PositiveFloat = Field(description="sample time T_s [h]")
    substeps: PositiveInt = Field(description="Runge-Kutta steps of the plant in one sample time")
    integrator: Literal["runge_kutta", "euler"] = Field(
        "runge_kutta",
        description="method that simulates the plant; euler takes one step in each sample time",
    )
    start: tuple[float, float, float] = Field(description="T_r, C_A and T_c at the start of a run")

    def rate_constant(self, temperature: float) -> float:
        """Return the Arrhenius rate constant k [1/h]."""
        return self.rate_factor * exp(-self.activation_energy / (self.gas_constant * temperature))

    @cached_property
    def _coefficients(self) -> Coefficients:
        activation_temperature = self.activation_energy / self.gas_constant
        heating = -self.reaction_heat / self.heat_capacity
        cooling = self.heat_transfer / self.heat_capacity
        return (
            self.dilution,
            self.rate_factor,
            activation_temperature,
            self.feed_temperature,
            self.feed_concentration,
            heating,
            cooling,
        )

    def derivative(self, T: float, CA: float, coolant: float) -> tuple[float, float]:
        """Return dT_r/dt and dC_A/dt."""
        return _derivative(T, CA, coolant, self._coefficients)

    def jacobian(self, T: float, CA: float) -> tuple[list[float], list[float]]:
        """Return the two rows of the Jacobian of `derivative` with respect to T_r, C_A and T_c."""
        *_, heating, cooling = self._coefficients
        k = self.rate_constant(T)
        drate_dT = k * CA * self.activation_energy / (self.gas_constant * T**2)
        return (
            [heating * drate_dT - self.dilution - cooling, heating * k, cooling],
            [-drate_dT, -self.dilution - k, 0.0],
        )

    def advance(self, T: float, CA: float, coolant: float) -> tuple[float, float]:
        """Return T_r and C_A after one sample time with a constant coolant temperature."""
        if self.integrator == "euler":
            dT, dCA = self.derivative(T, CA, coolant)
            return T + self.sample_time * dT, CA + self.sample_time * dCA

        step_size = self.sample_time / self.substeps
        return _runge_kutta(T, CA, coolant, self._coefficients, step_size, self.substeps)


@register_jitable
def _derivative(
    T: float, CA: float, coolant: float, coefficients: Coefficients
) -> tuple[float, float]:
    """Return dT_r/dt and dC_A/dt. Both Python and compiled code can call this function."""
    dilution, rate_factor, activation_temperature, feed_T, feed_CA, heating, cooling = coefficients
    rate = rate_factor * exp(-activation_temperature / T) * CA
    return (
        dilution * (feed_T - T) + heating * rate + cooling * (coolant - T),
        dilution * (feed_CA - CA) - rate,
    )


@numba.njit
def _runge_kutta(
    T: float, CA: float, coolant: float, coefficients: Coefficients, h: float, steps: int
) -> tuple[float, float]:
    """Take `steps` Runge-Kutta steps of size h.

    This is compiled because in Python it would take longer than the controller's step.
    """
    for _ in range(steps):
        dT1, dCA1 = _derivative(T, CA, coolant, coefficients)
        dT2, dCA2 = _derivative(T + h / 2 * dT1, CA + h / 2 * dCA1, coolant, coefficients)
        dT3, dCA3 = _derivative(T + h / 2 * dT2, CA + h / 2 * dCA2, coolant, coefficients)
        dT4, dCA4 = _derivative(T + h * dT3, CA + h * dCA3, coolant, coefficients)
        T += h / 6 * (dT1 + 2 * dT2 + 2 * dT3 + dT4)
        CA += h / 6 * (dCA1 + 2 * dCA2 + 2 * dCA3 + dCA4)
    return T, CA
