"""The public names. lazy-loader reads this list, and so do editors and type checkers."""

from .case.case import Case as Case
from .case.case import load_case as load_case
from .geometry.domain import Geometry as Geometry
from .geometry.grains import grain_lattice as grain_lattice
from .geometry.grains import grains_at as grains_at
from .geometry.grains import random_pack as random_pack
from .images.reading import read_image as read_image
from .lattice.flow import Flow as Flow
from .lattice.kernels.device import Device as Device
from .lattice.limits import DivergedError as DivergedError
from .lattice.pool import Pool as Pool
from .lattice.simulation import simulate as simulate
from .lattice.solute import Solute as Solute
from .report.files import run_case as run_case
from .upscaling.continuum import upscale as upscale
from .upscaling.matching import case_text as case_text
from .upscaling.matching import matching_case as matching_case
from .upscaling.measure import properties as properties
