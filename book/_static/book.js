// On a phone, a tap enlarges a figure until its labels can be read.
document.addEventListener("click", ({ target }) => {
  if (target.matches(".cell_output figure img")) {
    target.closest("figure").classList.toggle("enlarged");
  }
});
