name: two_beams  # a formula for two users, simple enough for a network to imitate
share: 0.7  # of the power, in beam 1
lean: 0.15  # the weight of user 1's paths against user 2's
