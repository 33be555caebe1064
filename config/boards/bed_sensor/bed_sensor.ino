// A bed sensor for hypnod's serial-bcg driver, for any Arduino or ESP32 board.
//
// Wire a piezo disc or strip, with 1 MOhm across it, between SENSOR_PIN and the
// middle of two 10 kOhm resistors from the supply to ground. Without that bias
// half of the wave is cut off. A knock makes tens of volts, so put 10 kOhm in
// series with the pin.
//
//   [[sleeper.sensor]]
//   kind = "serial-bcg"
//   port = "/dev/serial/by-id/..."
//   rate_hz = 100

const uint8_t SENSOR_PIN = A0;
const uint32_t RATE_HZ = 100;
const uint32_t PERIOD_US = 1000000UL / RATE_HZ;
// The mean of many conversions is finer than one count, so it is printed in sixteenths.
const uint32_t FINENESS = 16;

uint32_t period_start_us;
uint32_t sample_number;

void setup() {
  Serial.begin(115200);
  period_start_us = micros();
}

void loop() {
  // Converting all through the period averages out noise and keeps it from aliasing.
  uint32_t sum = 0;
  uint32_t conversions = 0;
  do {
    sum += analogRead(SENSOR_PIN);
    conversions++;
  } while (micros() - period_start_us < PERIOD_US);

  // The number lets hypnod keep the place of lines that are lost.
  Serial.print(sample_number);
  Serial.print(',');
  Serial.println(sum * FINENESS / conversions);

  // Periods follow the board's timer, so the time spent printing never adds up.
  // One that was missed altogether is left out.
  do {
    period_start_us += PERIOD_US;
    sample_number++;
  } while (micros() - period_start_us >= PERIOD_US);
}
