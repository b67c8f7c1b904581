// Optional tones: more of them, and more often, the higher the priority.

import { setText } from "./dom.js";

const PATTERNS = {
  high: { startsS: [0, 0.2, 0.4, 0.8, 1], pitchHz: 880, everyS: 4 },
  medium: { startsS: [0, 0.32, 0.64], pitchHz: 660, everyS: 12 },
  low: { startsS: [0], pitchHz: 520, everyS: 30 },
};

export class Sound {
  #audio = null;
  #last = { priority: null, at: 0 };

  constructor(button) {
    this.button = button;
    if (localStorage.getItem("sound") === "on") this.#audio = new AudioContext();
    button.onclick = () => this.#toggle();
    // After a reload, browsers allow sound only once the page is touched.
    addEventListener("click", () => this.#audio?.resume());
  }

  /** `priority` is that of the most urgent thing that nobody has answered, if any. */
  update(priority) {
    const isBlocked = this.#audio?.state === "suspended";
    setText(this.button, isBlocked ? "Click to allow sound" : this.#audio ? "Sound on" : "Sound off");
    this.button.setAttribute("aria-pressed", this.#audio !== null);
    this.button.classList.toggle("blocked", isBlocked);
    const now = performance.now();
    if (!priority || !this.#audio || isBlocked) {
      this.#last.priority = null;
    } else if (priority !== this.#last.priority || now - this.#last.at > 1000 * PATTERNS[priority].everyS) {
      this.#last = { priority, at: now };
      this.#play(PATTERNS[priority]);
    }
  }

  #toggle() {
    if (this.#audio?.state === "suspended") return;
    this.#audio?.close();
    this.#audio = this.#audio ? null : new AudioContext();
    localStorage.setItem("sound", this.#audio ? "on" : "off");
    if (this.#audio) this.#play(PATTERNS.low);
  }

  #play({ startsS, pitchHz }) {
    const audio = this.#audio;
    for (const startS of startsS) {
      const at = audio.currentTime + startS + 0.02;
      const tone = new OscillatorNode(audio, { type: "triangle", frequency: pitchHz });
      const volume = new GainNode(audio, { gain: 0 });
      volume.gain.setTargetAtTime(0.4, at, 0.008);
      volume.gain.setTargetAtTime(0, at + 0.12, 0.012);
      tone.connect(volume).connect(audio.destination);
      tone.start(at);
      tone.stop(at + 0.19);
    }
  }
}
