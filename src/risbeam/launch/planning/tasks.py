"""OLD: use launch.planning.plan."""

from risbeam.launch.planning.plan import plan as plan
