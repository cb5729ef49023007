description: The sum rate against the rate that is guaranteed to each of the two users, at N = 50.
shared:
  - objective=min_rates qos.min_rates=[0,0],[1,1],[2,2],[3,3],[4,4],[4.5,4.5],[5,5]
jobs:
  - evaluate method=random,ao,search
