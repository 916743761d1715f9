# The three-type model at the paper's size. Run it with one worker, since it records time and memory.
notebook: mixture_paper_size.ipynb
parameters:
  people: [5251, 525112]
  method: [default, paper]
