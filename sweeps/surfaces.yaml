description: What real surfaces give at N = 50, and what it costs to design as if they were ideal.
shared:
  - method=search design_for=actual,ideal_phases,ideal
jobs:
  - evaluate design_for=actual
  - evaluate surface=varactor
  - evaluate surface=table surface.gain_db=[-1,-5] surface.phase_deg=[0,92]
  - evaluate surface=table surface.gain_db=[-0.5,-3,-1.5] surface.phase_deg=[10,100,215]
  - evaluate surface.group=[1,2]
