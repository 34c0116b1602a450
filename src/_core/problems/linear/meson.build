extensions += {
  'problems/linear/datafits': ['problems/linear/likelihoods'],
  'problems/linear/designs': [
    'problems/linear/designs/column',
    'problems/linear/designs/compressed',
    'problems/linear/designs/tile',
    'problems/linear/narrow',
  ],
  'problems/linear/inner': ['problems/linear/narrow'],
  'problems/linear/moments': ['problems/linear/narrow', 'problems/linear/panel'],
  'problems/linear/objective': [],
  'problems/linear/outer': [],
  'problems/linear/quadratic': [],
}
