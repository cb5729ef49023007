description: WSR against the place of the surface, on a wall between the AP at 0 m and the users at 50 m.
shared:
  - system=geometric system.ris.y=8 system.ris.x=0,5,10,15,20,25,30,35,40,45,50,55
jobs:
  - evaluate method=search,bcd,random
budgets:
  smoke:
    shared:
      - system.ris.x=5,25,45 system.elements=10 data.test_samples=20
figures:
  placement:
    x: system.ris.x
    xlabel: place of the surface along the wall, $x$ (m)
