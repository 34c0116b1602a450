extensions += {
  'accelerators/anderson': [],
  'accelerators/base': [],
  'accelerators/guarded': [],
  'accelerators/momentum': [],
}
