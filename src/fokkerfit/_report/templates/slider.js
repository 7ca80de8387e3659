for (const slider of document.querySelectorAll(".slider input")) {
  const chart = slider.closest(".chart");
  const labels = JSON.parse(slider.dataset.labels);
  const show = () => {
    for (const frame of chart.querySelectorAll(".frame")) {
      frame.classList.toggle("shown", frame.dataset.position === slider.value);
    }
    chart.querySelector("output").textContent = labels[slider.value];
    slider.setAttribute("aria-valuetext", labels[slider.value]);
  };
  slider.addEventListener("input", show);
  show();
}
