import { testCases } from '../support/cases';

testCases('counters');
